// New Keynesian model with asymmetric (linex) price and wage adjustment costs:
// Aruoba, Bocola and Schorfheide (2017), section 5 and appendix B.
// Calibration: Table 3, posterior means for 1960:Q1-2007:Q4. Priors: Table 3.
// Model variables are logs (g, z and lam: log deviations); innovations are in percent.
// The paper does not state lambda_p, lambda_w, chi_h, the map from kappa to phi_p or the
// measurement equations: see docs/models.md.

var
    c       // consumption, detrended
    y       // output, detrended (equal to hours)
    w       // real wage, detrended
    pie     // gross inflation
    piw     // gross nominal wage growth
    R       // gross nominal interest rate
    g       // government spending, 1/(1 - share of output)
    z       // technology growth
    lam     // inverse elasticity of demand for goods (price mark-up)
    ygr     // observed output growth, percent per quarter
    wgr     // observed nominal wage growth, percent per quarter
    infl    // observed inflation, annualised percent
    ffr     // observed federal funds rate, annualised percent
;

varexo e_r e_g e_z e_p;

parameters r_a pi_a gamma_a tau nu kappa phi_w psi_w psi_p psi1 psi2
           rho_r rho_g rho_z rho_p inv_g lambda_p lambda_w chi_h;

r_a      = 0.47;   // 400*(1/beta - 1)
pi_a     = 3.19;   // inflation target, annualised percent
gamma_a  = 2.04;   // trend growth, annualised percent
tau      = 4.83;   // risk aversion
nu       = 0.37;   // Frisch elasticity
kappa    = 0.02;   // slope of the price Phillips curve
phi_w    = 18.7;   // wage adjustment cost
psi_w    = 67.4;   // asymmetry of the wage adjustment cost
psi_p    = 150;    // asymmetry of the price adjustment cost
psi1     = 1.77;   // policy response to inflation
psi2     = 1.41;   // policy response to output growth
rho_r    = 0.81;
rho_g    = 0.95;
rho_z    = 0.48;
rho_p    = 0.89;
inv_g    = 0.85;   // steady-state c/y (fixed)
lambda_p = 0.10;   // chosen
lambda_w = 0.10;   // chosen
chi_h    = 1;      // chosen; it only scales c and y

model;
    # bet   = 1/(1 + r_a/400);
    # pibar = 1 + pi_a/400;
    # gam   = 1 + gamma_a/400;
    # phi_p = (1 - lambda_p)/(lambda_p*pibar^2*kappa);

    // Gaps between gross price or wage growth and its steady state, today and tomorrow.
    # dp  = exp(pie) - pibar;
    # dp1 = exp(pie(+1)) - pibar;
    # dw  = exp(piw) - gam*pibar;
    # dw1 = exp(piw(+1)) - gam*pibar;

    // The linex costs (26) and (32), phi*(exp(-psi*d) + psi*d - 1)/psi^2, are 0/0 at psi = 0.
    // Their cubic expansions have the same first- and second-order solutions for every psi.
    # cost_p   = phi_p*(dp^2/2 - psi_p*dp^3/6);
    # cost_w   = phi_w*(dw^2/2 - psi_w*dw^3/6);
    # slope_p  = phi_p*(dp - psi_p*dp^2/2);
    # slope_p1 = phi_p*(dp1 - psi_p*dp1^2/2);
    # slope_w  = phi_w*(dw - psi_w*dw^2/2);
    # slope_w1 = phi_w*(dw1 - psi_w*dw1^2/2);

    // (A.20): ratio of marginal utilities. It does not include beta.
    # Q = exp(-tau*(c(+1) - c) - z(+1))/gam;
    // (A.19): multiplier on the firm's demand constraint.
    # mu = 1 - cost_p - exp(w);

    [name='Euler equation']
    1 = bet*Q*exp(R - pie(+1));

    [name='Price setting']
    0 = 1 - cost_p - exp(pie)*slope_p - mu/(lambda_p*exp(lam))
        + bet*Q*exp(pie(+1))*slope_p1*gam*exp(y(+1) - y + z(+1));

    // Divided by hours. The paper's pi*(real wage growth)^2 is (nominal wage growth)^2/pi.
    [name='Wage setting']
    0 = chi_h/lambda_w*exp(tau*c + y/nu - w) + (1 - 1/lambda_w)*(1 - cost_w) - exp(piw)*slope_w
        + bet*Q*exp(2*piw(+1) - pie(+1) + y(+1) - y)*slope_w1;

    [name='Resource constraint']
    exp(c - y) = inv_g*exp(-g) - cost_p - exp(w)*cost_w;

    [name='Nominal wage growth']
    piw = pie + w - w(-1) + log(gam) + z;

    [name='Policy rule']
    R = rho_r*R(-1)
        + (1 - rho_r)*(log(gam*pibar/bet) + psi1*(pie - log(pibar)) + psi2*(y - y(-1) + z))
        + e_r/100;

    g   = rho_g*g(-1) + e_g/100;
    z   = rho_z*z(-1) + e_z/100;
    lam = rho_p*lam(-1) + e_p/100;

    // Measurement: log differences, in the units of the paper's Table A-2.
    ygr  = 100*(log(gam) + y - y(-1) + z);
    wgr  = 100*piw;
    infl = 400*pie;
    ffr  = 400*R;
end;

steady_state_model;
    g = 0;
    z = 0;
    lam = 0;
    pie = log(1 + pi_a/400);
    piw = pie + log(1 + gamma_a/400);
    R = piw + log(1 + r_a/400);
    w = log(1 - lambda_p);
    c = log((1 - lambda_p)*(1 - lambda_w)*inv_g^(1/nu)/chi_h)/(tau + 1/nu);
    y = c - log(inv_g);
    ygr = 100*log(1 + gamma_a/400);
    wgr = 100*piw;
    infl = 400*pie;
    ffr = 400*R;
end;

varobs ygr wgr infl ffr;

shocks;
    var e_r; stderr 0.17;
    var e_g; stderr 0.88;
    var e_z; stderr 0.44;
    var e_p; stderr 2.62;
    // Measurement errors: 10% of the variance of a sample simulated from this model.
    var ygr;  stderr 0.25014383;
    var wgr;  stderr 0.24069149;
    var infl; stderr 0.48454503;
    var ffr;  stderr 0.69802028;
end;

// Dynare takes a mean and a standard deviation; the paper gives its inverse gammas as (s, nu).
// With nu = 2: mean = s*sqrt(pi), sd = inf. Table 3 prints "Beta" for the last two.
estimated_params;
    r_a,     gamma_pdf,   2.00, 1.00;
    pi_a,    gamma_pdf,   3.00, 1.00;
    gamma_a, gamma_pdf,   2.00, 1.50;
    tau,     gamma_pdf,   2.00, 1.00;
    nu,      gamma_pdf,   0.50, 1.00;
    kappa,   gamma_pdf,   0.30, 0.20;
    phi_w,   gamma_pdf,   15.0, 7.50;
    psi_w,   uniform_pdf, , , -200, 200;
    psi_p,   uniform_pdf, , , -300, 300;
    psi1,    gamma_pdf,   1.50, 0.50;
    psi2,    gamma_pdf,   0.20, 0.10;
    rho_r,   beta_pdf,    0.50, 0.20;
    rho_g,   beta_pdf,    0.80, 0.10;
    rho_z,   beta_pdf,    0.20, 0.10;
    rho_p,   beta_pdf,    0.60, 0.20;
    stderr e_r, inv_gamma_pdf, 0.35449077018110, inf;   // s = 0.20, nu = 2
    stderr e_g, inv_gamma_pdf, 1.32934038817914, inf;   // s = 0.75, nu = 2
    stderr e_z, inv_gamma_pdf, 1.32934038817914, inf;   // s = 0.75, nu = 2
    stderr e_p, inv_gamma_pdf, 1.32934038817914, inf;   // s = 0.75, nu = 2
end;

estimated_params_init(use_calibration);
end;

steady;
check;
stoch_simul(order=1, irf=20, nograph);
