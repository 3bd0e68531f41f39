# Series from FRED by mnemonic, unless data.file gives a table.
name: fred
