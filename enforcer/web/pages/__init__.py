"""The console: plain files that the browser runs as they are. It starts in main.js."""
