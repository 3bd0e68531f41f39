// Stands for the reader's own model. It has every name that the manual's commands use.
@#ifndef calvo
    @#define calvo = 1
@#endif

var gdp inflation z g;
varexo e_z e_g;
parameters rho_z rho_g kappa psi;
rho_z = 0.8; rho_g = 0.5; psi = 0.1;
kappa = 0.2 + 0.1*@{calvo};

model;
    gdp = z + g + psi*z^2;
    inflation = 0.5*inflation(+1) + kappa*(exp(g/4) - 1)*4 - 0.2*z;
    z = rho_z*z(-1) + e_z;
    g = rho_g*g(-1) + e_g;
end;

steady_state_model;
    gdp = 0; inflation = 0; z = 0; g = 0;
end;

shocks;
    var e_z; stderr 0.6;
    var e_g; stderr 0.8;
    var gdp; stderr 0.3;
    var inflation; stderr 0.2;
end;

varobs gdp inflation;

estimated_params;
    rho_z, beta_pdf, 0.7, 0.1;
    kappa, gamma_pdf, 0.3, 0.1;
end;

estimation(datafile='my.csv');
