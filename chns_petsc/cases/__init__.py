"""The built-in cases, as TOML files. The first comment line of each is its description."""
