// Small New Keynesian model of An and Schorfheide (2007), as restated in Aruoba, Bocola and
// Schorfheide (2011), section 3.2, equations (25)-(27).
// Calibration: Table 4, nonlinear posterior means. Priors: Table 3.
// Model variables are log deviations from the steady state; innovations are in percent.

var
    c       // consumption, detrended
    y       // output, detrended
    dy      // growth of detrended output
    pie     // gross inflation
    R       // gross nominal interest rate
    g       // government spending, 1/(1 - share of output)
    z       // technology growth
    ygr     // observed output growth, percent per quarter
    infl    // observed inflation, annualised percent
    ffr     // observed federal funds rate, annualised percent
;

varexo e_r e_g e_z;

parameters tau kappa psi1 psi2 rho_r rho_g rho_z r_a pi_a gamma_q nu inv_g;

tau     = 1.05;   // risk aversion
kappa   = 0.03;   // slope of the Phillips curve
psi1    = 1.50;   // policy response to inflation
psi2    = 1.51;   // policy response to output growth
rho_r   = 0.54;
rho_g   = 0.89;
rho_z   = 0.26;
r_a     = 0.70;   // 400*(1/beta - 1)
pi_a    = 2.76;   // inflation target, annualised percent
gamma_q = 0.57;   // trend growth, percent per quarter
nu      = 0.10;   // inverse elasticity of demand (fixed)
inv_g   = 0.85;   // steady-state c/y (fixed)

model;
    # bet   = 1/(1 + r_a/400);
    # pibar = 1 + pi_a/400;
    # phi   = tau*(1 - nu)/(nu*pibar^2*kappa);

    // The paper prints a factor beta here, which cancels once variables are deviations.
    [name='Euler equation']
    1 = exp(-tau*c(+1) + tau*c + R - z(+1) - pie(+1));

    [name='Phillips curve']
    (1 - nu)/(nu*phi*pibar^2)*(exp(tau*c) - 1)
        = (exp(pie) - 1)*((1 - 1/(2*nu))*exp(pie) + 1/(2*nu))
        - bet*(exp(pie(+1)) - 1)*exp(-tau*c(+1) + tau*c + y(+1) - y + pie(+1));

    [name='Resource constraint']
    exp(c - y) = exp(-g) - phi*pibar^2/(2*inv_g)*(exp(pie) - 1)^2;

    [name='Policy rule']
    R = rho_r*R(-1) + (1 - rho_r)*psi1*pie + (1 - rho_r)*psi2*(dy + z) + e_r/100;

    g  = rho_g*g(-1) + e_g/100;
    z  = rho_z*z(-1) + e_z/100;
    dy = y - y(-1);

    // Measurement, (27), with the constants of An and Schorfheide (2007).
    ygr  = gamma_q + 100*(dy + z);
    infl = pi_a + 400*pie;
    ffr  = pi_a + r_a + 4*gamma_q + 400*R;
end;

steady_state_model;
    c = 0;
    y = 0;
    dy = 0;
    pie = 0;
    R = 0;
    g = 0;
    z = 0;
    ygr = gamma_q;
    infl = pi_a;
    ffr = pi_a + r_a + 4*gamma_q;
end;

varobs ygr infl ffr;

shocks;
    var e_r; stderr 0.33;
    var e_g; stderr 0.88;
    var e_z; stderr 0.75;
    // Measurement errors: 10% of the variance of a sample simulated from this model.
    var ygr;  stderr 0.17669849;
    var infl; stderr 0.39727526;
    var ffr;  stderr 0.45547865;
end;

// Dynare takes a mean and a standard deviation; the paper gives its inverse gammas as (s, nu).
// With nu = 4: mean = s*sqrt(pi/2), sd = s*sqrt(2 - pi/2).
estimated_params;
    tau,     gamma_pdf,  2.00, 0.50;
    kappa,   gamma_pdf,  0.30, 0.20;
    psi1,    gamma_pdf,  1.50, 0.05;
    psi2,    gamma_pdf,  0.50, 0.25;
    rho_r,   beta_pdf,   0.50, 0.20;
    rho_g,   beta_pdf,   0.80, 0.10;
    rho_z,   beta_pdf,   0.20, 0.15;
    r_a,     gamma_pdf,  0.80, 0.50;
    pi_a,    gamma_pdf,  4.00, 2.00;
    gamma_q, normal_pdf, 0.40, 0.20;
    stderr e_r, inv_gamma_pdf, 0.37599424119465, 0.19654091326861;   // s = 0.3, nu = 4
    stderr e_g, inv_gamma_pdf, 0.50132565492620, 0.26205455102481;   // s = 0.4, nu = 4
    stderr e_z, inv_gamma_pdf, 0.50132565492620, 0.26205455102481;   // s = 0.4, nu = 4
end;

estimated_params_init(use_calibration);
end;

steady;
check;
stoch_simul(order=1, irf=20, nograph);
