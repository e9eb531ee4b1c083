"""Tables of counts, as laboratories and their spreadsheets save them."""
