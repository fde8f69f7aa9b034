"""The real service on embedded servers, with the scripted traffic of config/demo.toml."""
