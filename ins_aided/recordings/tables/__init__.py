"""Tables of text, such as CSV files, as people and programs save them."""
