"""What gets made: a Design, and its two faces."""
