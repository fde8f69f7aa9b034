"""Takes out of Redis all that names a number which is in no account."""
