"""What a user gets who leaves ε, the mobility and dt to the defaults."""
