"""Solids and other bodies: signed distances, images, cut cells, pores and packings."""
