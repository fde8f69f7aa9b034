"""The JSON forms of reports, commands, decisions, notices and statuses."""
