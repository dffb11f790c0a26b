"""Reading the text that users save: encodings, tables, and the columns of a coating."""
