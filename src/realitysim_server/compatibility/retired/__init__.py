"""Released code that the product no longer uses. `renamed.txt` leads old imports here."""
