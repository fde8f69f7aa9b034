"""What `import`, `export` and `compare` do, without their command lines."""
