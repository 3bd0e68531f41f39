name: an_schorfheide
