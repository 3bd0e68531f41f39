"""Which resumable work does a problem need? Searches, chains and their audits, in named stages."""
