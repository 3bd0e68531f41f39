// New Keynesian model with capital, money and a labour tax: Pichler (2007), equations (7)-(23).
// Calibration: Table 1. The paper does not state alpha, delta, theta, eta or phi_k: see docs/models.md.
// Model variables are logs. k is end-of-period capital, so the paper's k_t is k(-1).
// Equations are divided by current-period quantities so that every term is of order one.

var
    y       // output
    c       // consumption
    x       // investment
    k       // capital
    h       // hours
    w       // real wage
    q       // real rental rate of capital
    d       // real dividends
    m       // real money balances
    pie     // gross inflation
    R       // gross nominal interest rate (the paper's i)
    lam     // multiplier on the household's budget
    omega   // multiplier on the firm's technology
    a       // preference shock
    b       // money demand shock
    z       // technology
    tau     // labour tax rate
    y_obs m_obs pi_obs i_obs tau_obs   // observables, 100*log
;

varexo e_a e_b e_z e_tau e_i;

parameters bet gam phi_p pi_bar a_bar b_bar tau_bar z_bar g_bar
           rho_a rho_b rho_z rho_tau rho_i rho_y rho_pi
           alph delt theta eta phi_k;

bet     = 0.99;
gam     = 0.2;     // interest elasticity of money demand
phi_p   = 70;      // price adjustment cost
pi_bar  = 1.01;
a_bar   = 1;
b_bar   = 0.5;
tau_bar = 0.3;
z_bar   = 4000;
g_bar   = 1000;    // government spending
rho_a   = 0.94;
rho_b   = 0.95;
rho_z   = 0.92;
rho_tau = 0.95;
rho_i   = 0.8;     // rho_r in Table 1
rho_y   = 0.05;
rho_pi  = 0.8;
alph    = 0.36;    // chosen: capital share
delt    = 0.025;   // chosen: depreciation
theta   = 6;       // chosen: elasticity of demand
eta     = 1.5;     // chosen: weight on leisure
phi_k   = 10;      // chosen: capital adjustment cost

model;
    # gk  = exp(k - k(-1));
    # gk1 = exp(k(+1) - k);
    # gp  = exp(pie)/pi_bar;
    # gp1 = exp(pie(+1))/pi_bar;

    [name='(7) Marginal utility']
    exp(lam + c)*(1 + exp(b/gam + (gam - 1)/gam*(m - c))) = exp(a);

    [name='(8) Labour supply']
    exp(lam + w)*(1 - exp(h))*(1 - exp(tau)) = eta;

    [name='(9) Bonds']
    1 = bet*exp(R + lam(+1) - lam - pie(+1));

    [name='(10) Money demand']
    exp(m - c)*(1 - exp(-R))^gam = exp(b);

    [name='(11) Capital']
    1 + phi_k*(gk - 1)
        = bet*exp(lam(+1) - lam)*(exp(q(+1)) + 1 - delt - phi_k/2*(gk1 - 1)^2 + phi_k*(gk1 - 1)*gk1);

    [name='(12) Production']
    y = alph*k(-1) + (1 - alph)*(z + h);

    [name='(13) Dividends']
    exp(d - y) = 1 - exp(w + h - y) - exp(q + k(-1) - y) - phi_p/2*(gp - 1)^2;

    [name='(14) Labour demand']
    exp(lam + w + h - omega - y) = 1 - alph;

    [name='(15) Capital demand']
    exp(lam + q + k(-1) - omega - y) = alph;

    [name='(16) Price setting']
    0 = 1 - theta + theta*exp(omega - lam) - phi_p*(gp - 1)*gp
        + bet*phi_p*exp(lam(+1) - lam + y(+1) - y)*(gp1 - 1)*gp1;

    [name='(17) Policy rule']
    R - log(pi_bar/bet) = rho_i*(R(-1) - log(pi_bar/bet)) + rho_y*(y - steady_state(y))
        + rho_pi*(pie - log(pi_bar)) + e_i;

    [name='(18) Resource constraint']
    1 = exp(c - y) + exp(x - y) + g_bar*exp(-y)
        + phi_k/2*(exp(x - k(-1)) - delt)^2*exp(k(-1) - y) + phi_p/2*(gp - 1)^2;

    [name='(19) Capital accumulation']
    gk = 1 - delt + exp(x - k(-1));

    // (20)-(23)
    a   = (1 - rho_a)*log(a_bar) + rho_a*a(-1) + e_a;
    b   = (1 - rho_b)*log(b_bar) + rho_b*b(-1) + e_b;
    z   = (1 - rho_z)*log(z_bar) + rho_z*z(-1) + e_z;
    tau = (1 - rho_tau)*log(tau_bar) + rho_tau*tau(-1) + e_tau;

    // Measurement: 100*log, neither demeaned nor annualised.
    y_obs   = 100*y;
    m_obs   = 100*m;
    pi_obs  = 100*pie;
    i_obs   = 100*R;
    tau_obs = 100*tau;
end;

// Appendix B, with q = 1/beta - 1 + delta (the paper prints - delta).
steady_state_model;
    R_ss   = pi_bar/bet;
    q_ss   = 1/bet - 1 + delt;
    mc_ss  = (theta - 1)/theta;                                   // real marginal cost
    k_y    = alph*mc_ss/q_ss;
    w_ss   = (1 - alph)*mc_ss*z_bar*k_y^(alph/(1 - alph));
    lam_c  = a_bar/(1 + b_bar*(R_ss/(R_ss - 1))^(gam - 1));       // lambda*c
    share  = (1 - alph)*mc_ss/(1 - delt*k_y);                     // w*h/(c + g)
    lam_ss = (eta/(1 - tau_bar) + share*lam_c)/(w_ss - share*g_bar);
    c_ss   = lam_c/lam_ss;
    y_ss   = (c_ss + g_bar)/(1 - delt*k_y);

    y     = log(y_ss);
    c     = log(c_ss);
    x     = log(delt*k_y*y_ss);
    k     = log(k_y*y_ss);
    h     = log((1 - alph)*mc_ss*y_ss/w_ss);
    w     = log(w_ss);
    q     = log(q_ss);
    d     = log(y_ss/theta);
    m     = log(b_bar*(R_ss/(R_ss - 1))^gam*c_ss);
    pie   = log(pi_bar);
    R     = log(R_ss);
    lam   = log(lam_ss);
    omega = log(mc_ss*lam_ss);
    a     = log(a_bar);
    b     = log(b_bar);
    z     = log(z_bar);
    tau   = log(tau_bar);
    y_obs   = 100*y;
    m_obs   = 100*m;
    pi_obs  = 100*pie;
    i_obs   = 100*R;
    tau_obs = 100*tau;
end;

varobs y_obs m_obs pi_obs i_obs tau_obs;

shocks;
    var e_a;   stderr 0.03;
    var e_b;   stderr 0.02;
    var e_z;   stderr 0.02;
    var e_tau; stderr 0.01;
    var e_i;   stderr 0.005;
    // Measurement errors: Table 1, read as percent.
    var y_obs;   stderr 0.7;
    var m_obs;   stderr 2;
    var pi_obs;  stderr 0.08;
    var i_obs;   stderr 0.08;
    var tau_obs; stderr 0.5;
end;

// The paper estimates these 26 parameters by maximum likelihood, so there are no priors.
// Each line is: name, starting value, lower bound, upper bound. The bounds are not the paper's.
estimated_params;
    bet,     0.99, 0.9,  0.9999;
    gam,     0.2,  0.01, 0.99;
    phi_p,   70,   1,    1000;
    pi_bar,  1.01, 1,    1.05;
    a_bar,   1,    0.05, 20;
    b_bar,   0.5,  0.01, 5;
    tau_bar, 0.3,  0.01, 0.9;
    z_bar,   4000, 500,  20000;
    g_bar,   1000, 0,    5000;
    rho_a,   0.94, 0,    0.9999;
    rho_b,   0.95, 0,    0.9999;
    rho_z,   0.92, 0,    0.9999;
    rho_tau, 0.95, 0,    0.9999;
    rho_i,   0.8,  0,    1;
    rho_y,   0.05, 0,    1;
    rho_pi,  0.8,  0,    5;
    stderr e_a,     0.03,  0, 1;
    stderr e_b,     0.02,  0, 1;
    stderr e_z,     0.02,  0, 1;
    stderr e_tau,   0.01,  0, 1;
    stderr e_i,     0.005, 0, 1;
    stderr y_obs,   0.7,   0, 10;
    stderr m_obs,   2,     0, 10;
    stderr pi_obs,  0.08,  0, 10;
    stderr i_obs,   0.08,  0, 10;
    stderr tau_obs, 0.5,   0, 10;
end;

steady;
check;
stoch_simul(order=1, irf=20, nograph);
