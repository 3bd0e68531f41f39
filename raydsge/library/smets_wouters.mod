// Smets and Wouters (2007), equations (1) to (15), in percent deviations from the balanced growth path.
// Calibration: the posterior modes of Tables 1A and 1B. Priors: the same tables.
// Three shocks are scaled as in the authors' estimates, and not as printed: see docs/models.md.

var
    y c i       // output, consumption, investment
    q           // value of capital
    k ks z      // installed capital, capital services, utilisation
    rk w l      // rental rate, real wage, hours
    pie r       // inflation, policy rate
    yp cp ip qp kp ksp zp rkp wp lp rp   // the same with flexible prices and wages; rp is the real rate
    eps_a eps_b eps_g eps_i eps_r eps_p eps_w
    dy dc dinve labobs pinfobs dw robs;

varexo e_a e_b e_g e_i e_r e_p e_w;

parameters phi sigma_c h xi_w sigma_l xi_p iota_w iota_p psi phi_p r_pi rho r_y r_dy
           pi_bar beta_bar l_bar gamma_bar alpha
           rho_a rho_b rho_g rho_i rho_r rho_p rho_w mu_p mu_w rho_ga
           delta g_y phi_w kimball_p kimball_w;

phi       = 5.48;   // investment adjustment cost
sigma_c   = 1.39;   // inverse elasticity of intertemporal substitution
h         = 0.71;   // habit
xi_w      = 0.73;   // Calvo wages
sigma_l   = 1.92;   // inverse Frisch elasticity
xi_p      = 0.65;   // Calvo prices
iota_w    = 0.59;   // wage indexation
iota_p    = 0.22;   // price indexation
psi       = 0.54;   // utilisation cost
phi_p     = 1.61;   // one plus the share of fixed costs
r_pi      = 2.03;   // policy: inflation
rho       = 0.81;   // policy: smoothing
r_y       = 0.08;   // policy: output gap
r_dy      = 0.22;   // policy: change in the gap
pi_bar    = 0.81;   // mean inflation, percent a quarter
beta_bar  = 0.16;   // 100 (1/beta - 1)
l_bar     = -0.1;   // mean hours
gamma_bar = 0.43;   // trend growth, percent a quarter
alpha     = 0.19;   // capital share
rho_a = 0.95; rho_b = 0.18; rho_g = 0.97; rho_i = 0.71; rho_r = 0.12; rho_p = 0.90; rho_w = 0.97;
mu_p = 0.74; mu_w = 0.88; rho_ga = 0.52;

// Fixed.
delta = 0.025; g_y = 0.18; phi_w = 1.5; kimball_p = 10; kimball_w = 10;

model(linear);
    # gam    = 1 + gamma_bar/100;
    # gross  = (1 + beta_bar/100)*gam^sigma_c;      // the real rate
    # disc   = gam/gross;                           // beta gamma^(1 - sigma_c)
    # rental = gross - 1 + delta;
    # k_y    = alpha/rental;                        // Fixed costs leave no profit, so capital earns alpha.
    # i_y    = (gam - 1 + delta)*k_y;
    # c_y    = 1 - g_y - i_y;
    # habit  = h/gam;
    # c2     = (sigma_c - 1)*(1 - alpha)/(phi_w*c_y*sigma_c*(1 + habit));
    # c3     = (1 - habit)/(sigma_c*(1 + habit));
    # q1     = (1 - delta)/gross;
    # k1     = (1 - delta)/gam;
    # cost   = gam^2*phi;
    # slope_p = (1 - disc*xi_p)*(1 - xi_p)/(xi_p*((phi_p - 1)*kimball_p + 1));
    # slope_w = (1 - disc*xi_w)*(1 - xi_w)/(xi_w*((phi_w - 1)*kimball_w + 1));

    [name='(1) Resources']
    y = c_y*c + i_y*i + alpha*z + eps_g;
    [name='(2) Consumption']
    c = (habit*c(-1) + c(+1))/(1 + habit) + c2*(l - l(+1)) - c3*(r - pie(+1)) + eps_b;
    [name='(3) Investment']
    i = (i(-1) + disc*i(+1) + q/cost)/(1 + disc) + eps_i;
    [name='(4) Value of capital']
    q = q1*q(+1) + (1 - q1)*rk(+1) - (r - pie(+1)) + eps_b/c3;
    [name='(5) Production']
    y = phi_p*(alpha*ks + (1 - alpha)*l + eps_a);
    [name='(6) Capital services']
    ks = k(-1) + z;
    [name='(7) Utilisation']
    psi*z = (1 - psi)*rk;
    [name='(8) Capital']
    k = k1*k(-1) + (1 - k1)*(i + cost*eps_i);
    [name='(9), (10) Prices']
    pie = (iota_p*pie(-1) + disc*pie(+1) - slope_p*(alpha*(ks - l) + eps_a - w))/(1 + disc*iota_p) + eps_p;
    [name='(11) Rental rate']
    rk = w + l - ks;
    [name='(12), (13) Wages']
    w = (w(-1) + disc*(w(+1) + pie(+1)) - (1 + disc*iota_w)*pie + iota_w*pie(-1)
         - slope_w*(w - sigma_l*l - (c - habit*c(-1))/(1 - habit)))/(1 + disc) + eps_w;
    [name='(14) Policy']
    r = rho*r(-1) + (1 - rho)*(r_pi*pie + r_y*(y - yp)) + r_dy*(y - yp - y(-1) + yp(-1)) + eps_r;

    // Potential output: both mark-ups are constant.
    yp = c_y*cp + i_y*ip + alpha*zp + eps_g;
    cp = (habit*cp(-1) + cp(+1))/(1 + habit) + c2*(lp - lp(+1)) - c3*rp + eps_b;
    ip = (ip(-1) + disc*ip(+1) + qp/cost)/(1 + disc) + eps_i;
    qp = q1*qp(+1) + (1 - q1)*rkp(+1) - rp + eps_b/c3;
    yp = phi_p*(alpha*ksp + (1 - alpha)*lp + eps_a);
    ksp = kp(-1) + zp;
    psi*zp = (1 - psi)*rkp;
    kp = k1*kp(-1) + (1 - k1)*(ip + cost*eps_i);
    wp = alpha*(ksp - lp) + eps_a;
    rkp = wp + lp - ksp;
    wp = sigma_l*lp + (cp - habit*cp(-1))/(1 - habit);

    eps_a = rho_a*eps_a(-1) + e_a;
    eps_b = rho_b*eps_b(-1) + e_b;
    eps_g = rho_g*eps_g(-1) + e_g + rho_ga*e_a;
    eps_i = rho_i*eps_i(-1) + e_i;
    eps_r = rho_r*eps_r(-1) + e_r;
    eps_p = rho_p*eps_p(-1) + e_p - mu_p*e_p(-1);
    eps_w = rho_w*eps_w(-1) + e_w - mu_w*e_w(-1);

    // (15)
    dy      = gamma_bar + y - y(-1);
    dc      = gamma_bar + c - c(-1);
    dinve   = gamma_bar + i - i(-1);
    dw      = gamma_bar + w - w(-1);
    labobs  = l_bar + l;
    pinfobs = pi_bar + pie;
    robs    = 100*(gross*(1 + pi_bar/100) - 1) + r;
end;

steady_state_model;
    dy = gamma_bar; dc = gamma_bar; dinve = gamma_bar; dw = gamma_bar;
    labobs = l_bar;
    pinfobs = pi_bar;
    robs = 100*((1 + beta_bar/100)*(1 + gamma_bar/100)^sigma_c*(1 + pi_bar/100) - 1);
end;

varobs dy dc dinve labobs pinfobs dw robs;

shocks;
    var e_a; stderr 0.45;
    var e_b; stderr 0.24;
    var e_g; stderr 0.52;
    var e_i; stderr 0.45;
    var e_r; stderr 0.24;
    var e_p; stderr 0.14;
    var e_w; stderr 0.24;
end;

estimated_params;
    phi,       normal_pdf, 4,     1.5;
    sigma_c,   normal_pdf, 1.5,   0.375;
    h,         beta_pdf,   0.7,   0.1;
    xi_w,      beta_pdf,   0.5,   0.1;
    sigma_l,   normal_pdf, 2,     0.75;
    xi_p,      beta_pdf,   0.5,   0.1;
    iota_w,    beta_pdf,   0.5,   0.15;
    iota_p,    beta_pdf,   0.5,   0.15;
    psi,       beta_pdf,   0.5,   0.15;
    phi_p,     normal_pdf, 1.25,  0.125;
    r_pi,      normal_pdf, 1.5,   0.25;
    rho,       beta_pdf,   0.75,  0.1;
    r_y,       normal_pdf, 0.125, 0.05;
    r_dy,      normal_pdf, 0.125, 0.05;
    pi_bar,    gamma_pdf,  0.625, 0.1;
    beta_bar,  gamma_pdf,  0.25,  0.1;
    l_bar,     normal_pdf, 0,     2;
    gamma_bar, normal_pdf, 0.4,   0.1;
    alpha,     normal_pdf, 0.3,   0.05;
    rho_a,     beta_pdf,   0.5,   0.2;
    rho_b,     beta_pdf,   0.5,   0.2;
    rho_g,     beta_pdf,   0.5,   0.2;
    rho_i,     beta_pdf,   0.5,   0.2;
    rho_r,     beta_pdf,   0.5,   0.2;
    rho_p,     beta_pdf,   0.5,   0.2;
    rho_w,     beta_pdf,   0.5,   0.2;
    mu_p,      beta_pdf,   0.5,   0.2;
    mu_w,      beta_pdf,   0.5,   0.2;
    rho_ga,    normal_pdf, 0.5,   0.25;
    stderr e_a, inv_gamma_pdf, 0.1, 2;
    stderr e_b, inv_gamma_pdf, 0.1, 2;
    stderr e_g, inv_gamma_pdf, 0.1, 2;
    stderr e_i, inv_gamma_pdf, 0.1, 2;
    stderr e_r, inv_gamma_pdf, 0.1, 2;
    stderr e_p, inv_gamma_pdf, 0.1, 2;
    stderr e_w, inv_gamma_pdf, 0.1, 2;
end;

estimated_params_init(use_calibration);
end;

stoch_simul(order=1, irf=20, nograph);
