"""The DMStag, its split over ranks, padded blocks and their ghost cells."""
