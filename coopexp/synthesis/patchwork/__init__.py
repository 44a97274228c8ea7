"""Design patch by patch: once the multipliers on a border are fixed, its two sides are apart."""
