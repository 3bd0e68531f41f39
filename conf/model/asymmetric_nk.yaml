name: asymmetric_nk
