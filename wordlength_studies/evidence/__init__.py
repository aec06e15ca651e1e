"""The sections that explain why each study ends at its design. A copy of a study can do without them."""
