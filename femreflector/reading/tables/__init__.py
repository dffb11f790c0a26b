"""Tables of numbers in text files, as spreadsheets and instruments save them."""
