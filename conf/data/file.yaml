# The table in data.file.
name: file
