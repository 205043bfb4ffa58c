"""Operations on frames that each engine must do in its own way, behind one interface."""
