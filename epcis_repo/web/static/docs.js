// Shows the OpenAPI file. It uses the key that the page has in this tab, and asks no other host for anything.

import { key } from "./api.js";

const viewer = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "main",
  deepLinking: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
  onComplete: () => key.get() && viewer.preauthorizeApiKey("bearer", key.get()),
});
