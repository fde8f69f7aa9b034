"""The enforcer beside FreeRADIUS, on the same accounting."""
