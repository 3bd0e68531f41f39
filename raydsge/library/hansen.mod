// Hansen's (1985) growth model, as in Meyer-Gohde and Neuhoff (2015), section 4, (22)-(27).
// Calibration: Table 3, with Hansen's AR(1) technology from Table 5. Priors: Table 4.
// Model variables are logs; the innovation is in percent.
// The paper prints divisible labour (xi = 1), but its Table 6 comes from indivisible labour
// (xi = 0), which is the default here: see docs/models.md.

var
    y       // output
    c       // consumption
    x       // investment (the paper's i)
    k       // end-of-period capital
    l       // hours
    z       // technology
    y_obs   // observed output, percent deviation from the steady state, unfiltered
;

varexo e_z;

parameters alph delt r_bar l_bar xi rho;

alph  = 0.36;    // capital share
delt  = 0.025;   // depreciation
r_bar = 1.01;    // gross real interest rate, 1/beta
l_bar = 1/3;     // steady-state hours
xi    = 0;       // curvature of utility in leisure: 0 indivisible, 1 divisible (log)
rho   = 0.95;

model;
    // The weight on leisure is the one that makes steady-state hours l_bar.
    # c_y = 1 - delt*alph/(r_bar - 1 + delt);
    # psi = (1 - alph)*(1 - l_bar)^xi/(c_y*l_bar);

    [name='(22) Resource constraint']
    exp(c) + exp(x) = exp(y);

    [name='(23) Capital accumulation']
    exp(k) = (1 - delt)*exp(k(-1)) + exp(x);

    [name='(24) Production']
    y = z + alph*k(-1) + (1 - alph)*l;

    [name='(25) Euler equation']
    exp(-c) = exp(-c(+1))/r_bar*(1 - delt + alph*exp(z(+1) + (1 - alph)*(l(+1) - k)));

    [name='(26) Labour supply']
    psi/(1 - exp(l))^xi = (1 - alph)*exp(z - c + alph*(k(-1) - l));

    [name='(27) Technology']
    z = rho*z(-1) + e_z/100;

    y_obs = 100*(y - steady_state(y));
end;

steady_state_model;
    z = 0;
    l = log(l_bar);
    k = l + log(alph/(r_bar - 1 + delt))/(1 - alph);
    y = alph*k + (1 - alph)*l;
    x = log(delt) + k;
    c = log(exp(y) - exp(x));
    y_obs = 0;
end;

varobs y_obs;

shocks;
    var e_z; stderr 0.712;
end;

// Partial autocorrelations: normal with variance 0.25 on (-1, 1). Dynare does not rescale a
// bounded density. IG(1,1) is put on the variance, which makes it (s, nu) = (1, 2) on the
// standard deviation: mean sqrt(pi), sd inf.
estimated_params;
    rho, 0.95, -1, 1, normal_pdf, 0, 0.5;
    stderr e_z, 0.712, inv_gamma_pdf, 1.77245385090552, inf;
end;

steady;
check;
stoch_simul(order=1, irf=20, nograph);
