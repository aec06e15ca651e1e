"""The parts of the wordlength search: requirements, the space of policies, the judge and the moves."""
