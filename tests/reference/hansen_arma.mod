// Hansen's (1985) growth model, as in Meyer-Gohde and Neuhoff (2015), section 4, (22)-(26),
// with ARMA(3,2) technology written out with lags, (A-12).
// Calibration: Table 3. The AR coefficients and the innovation's standard deviation are Table 5's
// posterior means; the MA coefficients, 0.4 and 0.2, are test values. Priors: Table 4.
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

parameters alph delt r_bar l_bar xi pac1 pac2 pac3 ipac1 ipac2;

alph  = 0.36;    // capital share
delt  = 0.025;   // depreciation
r_bar = 1.01;    // gross real interest rate, 1/beta
l_bar = 1/3;     // steady-state hours
xi    = 0;       // curvature of utility in leisure: 0 indivisible, 1 divisible (log)

// The priors are on (inverse) partial autocorrelations. These values give
// ar = (1.1689, -0.0732, -0.1224) and ma = (0.4, 0.2).
pac3  = -0.1224;
pac2  = (-0.0732 + 1.1689*pac3)/(1 - pac3^2);
pac1  = (1.1689 - 0.0732*pac3)/((1 - pac3^2)*(1 - pac2));
ipac2 = -0.2;
ipac1 = -0.4/(1 - ipac2);

model;
    // The weight on leisure is the one that makes steady-state hours l_bar.
    # c_y = 1 - delt*alph/(r_bar - 1 + delt);
    # psi = (1 - alph)*(1 - l_bar)^xi/(c_y*l_bar);

    // Appendix A.2. The MA coefficients change sign, which keeps 1 + ma1*L + ma2*L^2 invertible.
    # ar1 = pac1*(1 - pac2) - pac3*pac2;
    # ar2 = pac2 - pac3*pac1*(1 - pac2);
    # ar3 = pac3;
    # ma1 = -ipac1*(1 - ipac2);
    # ma2 = -ipac2;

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

    [name='(A-12) Technology']
    z = ar1*z(-1) + ar2*z(-2) + ar3*z(-3) + (e_z + ma1*e_z(-1) + ma2*e_z(-2))/100;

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
    var e_z; stderr 0.5873;
end;

// Partial autocorrelations: normal with variance 0.25 on (-1, 1). Dynare does not rescale a
// bounded density. IG(1,1) is put on the variance, which makes it (s, nu) = (1, 2) on the
// standard deviation: mean sqrt(pi), sd inf.
estimated_params;
    pac1,  , -1, 1, normal_pdf, 0, 0.5;
    pac2,  , -1, 1, normal_pdf, 0, 0.5;
    pac3,  , -1, 1, normal_pdf, 0, 0.5;
    ipac1, , -1, 1, normal_pdf, 0, 0.5;
    ipac2, , -1, 1, normal_pdf, 0, 0.5;
    stderr e_z, inv_gamma_pdf, 1.77245385090552, inf;
end;

estimated_params_init(use_calibration);
end;

steady;
check;
stoch_simul(order=1, irf=20, nograph);
