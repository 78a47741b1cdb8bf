"""Fixed solids: the cells that they cut, and the pores that they leave."""
