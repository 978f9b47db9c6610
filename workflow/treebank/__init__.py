"""Template banks for gravitational-wave searches."""
