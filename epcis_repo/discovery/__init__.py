"""The Discovery Service, which says what repositories know of an object, and publishing to one."""
