"""Large blocks with a sparse answer, solved without a dense S, W or inverse."""
