"""Files of any format: text as people save it, checked TOML, and output that is whole or absent."""
