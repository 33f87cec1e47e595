// A path, drawn to scale on a blank ground, since a map's tiles would come from another host.

import { el, number } from "./dom.js";
import { nameOf } from "./names.js";

const [WIDTH, HEIGHT, MARGIN] = [440, 250, 40];
const KILOMETRES_A_DEGREE = 111.2;

export async function map(points) {
  const squeeze = Math.cos((points[0].geometry.coordinates[1] * Math.PI) / 180);
  let previous = points[0].geometry.coordinates[0];
  const flat = points.map(
    ({
      geometry: {
        coordinates: [east, north],
      },
    }) => {
      previous = east + 360 * Math.round((previous - east) / 360); // the short way over the 180th meridian
      return [previous * squeeze, -north];
    },
  );
  const [xs, ys] = [0, 1].map((axis) => flat.map((each) => each[axis]).sort((a, b) => a - b));
  const [width, height] = [xs, ys].map((all) => Math.max(all.at(-1) - all[0], 1e-4));
  const scale = Math.min((WIDTH - 2 * MARGIN) / width, (HEIGHT - 2 * MARGIN) / height);
  const drawn = flat.map(([x, y]) => [
    WIDTH / 2 + (x - (xs[0] + xs.at(-1)) / 2) * scale,
    HEIGHT / 2 + (y - (ys[0] + ys.at(-1)) / 2) * scale,
  ]);
  const end = async (index, title, other) => {
    const [[x, y], place] = [drawn.at(index), points.at(index).properties.readPoint];
    const above = index ? y < drawn.at(other)[1] : y <= drawn.at(other)[1];
    const label = `${title}${place ? `: ${(await nameOf(place)).slice(0, 50)}` : ""}`;
    const text = el("text", { x: WIDTH / 2, y: above ? y - 14 : y + 24, "text-anchor": "middle" }, label);
    return [el("circle", { cx: x, cy: y, r: 5 }), text];
  };
  const picture = el(
    "svg.map",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The object's path" },
    el("polyline", { points: drawn.join(" ") }),
    await end(0, "From", -1),
    await end(-1, "To", 0),
  );
  const across = number(Math.round((WIDTH / scale) * KILOMETRES_A_DEGREE * 10) / 10);
  return [
    picture,
    el(
      "p.soft.small",
      across === "0" ? "It was seen in one place only." : `North is up, and the picture is ${across} km across.`,
    ),
  ];
}
