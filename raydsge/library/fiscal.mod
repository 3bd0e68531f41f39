// The fiscal model of Aligishiev, Ben-Gad and Pearlman (2020), after Drautzburg and Uhlig (2015).
// The paper prints only a few of its equations. docs/fiscal-model.md derives the rest, and marks our choices.
// Calibration: the posterior modes of Tables 2 and 3. Priors: the same tables.
// Variables are percent deviations from the balanced growth path, unless a comment says otherwise.

var
    y c co cr       // output; consumption: total, of optimising and of rule-of-thumb households
    i q k ks z rk   // private investment, its value, capital, capital services, utilisation, rental rate
    ig qg kg        // government investment, its value, and capital
    w l pie r       // real wage, hours, inflation, policy rate
    b tau           // debt at face value; the labour tax rate, in percentage points
    need profit     // the financing need before any change in that rate, and profits, in percent of output
    y_f c_f co_f cr_f i_f q_f k_f ks_f z_f rk_f ig_f qg_f kg_f w_f l_f r_f b_f tau_f need_f profit_f
    wf wb wl        // wedges: 5-year yield over the policy rate, 20-year over 5-year, corporate over 20-year
    eps_a eps_p eps_w eps_tau eps_g eps_i eps_ig eps_r eps_pref
    dy dc dinve dginve labobs pinfobs dw robs r5obs r20obs baaobs debtobs;

varexo e_a e_p e_w e_tau e_g e_i e_ig e_r e_wf e_wb e_wl e_pref;

parameters returns alpha sigma_c h sigma_l beta_bar xi_w xi_p iota_w iota_p psi phi_p rho r_pi r_y r_dy rho_ga
           phi phi_g gamma_bar speed wf_bar wb_bar wl_bar pi_bar l_bar b_bar rho_a rho_wf rho_pref
           rho_g rho_i rho_r rho_p rho_w rho_tau rho_ig rho_wl rho_wb mu_p mu_w
           delta g_y ig_y b_y tau_n tau_k tau_c thumb phi_w kimball_p kimball_w;

returns   = 1.2888;   // returns to government capital, the paper's Lambda
alpha     = 0.2270;   // capital share
sigma_c   = 1.2485;   // risk aversion
h         = 0.8169;   // habit
sigma_l   = 2.0467;   // inverse Frisch elasticity
beta_bar  = 0.1093;   // 100 (1/beta - 1)
xi_w      = 0.8863;   // Calvo wages
xi_p      = 0.8483;   // Calvo prices
iota_w    = 0.3906;   // wage indexation
iota_p    = 0.1250;   // price indexation
psi       = 0.3921;   // utilisation cost
phi_p     = 1.6592;   // one plus the share of fixed costs
rho       = 0.8924;   // policy: smoothing
r_pi      = 1.1804;   // policy: inflation
r_y       = 0.0635;   // policy: output gap
r_dy      = 0.0697;   // policy: change in the gap
rho_ga    = 0.3878;   // spending's response to technology
phi       = 5.1329;   // adjustment cost of private investment
phi_g     = 7.2867;   // and of the government's
gamma_bar = 0.4605;   // trend growth, percent a quarter
speed     = 0.0014;   // of budget balance: (psi_tau - 0.025)/0.175
wf_bar    = 0.3998;   // mean wedge: 5-year yield over the policy rate
wb_bar    = 0.8076;   // 20-year over 5-year
wl_bar    = 0.2467;   // corporate over 20-year
pi_bar    = 0.3797;   // mean inflation, percent a quarter
l_bar     = 1.6547;   // mean hours
b_bar     = -0.0182;  // mean debt
rho_a     = 0.9605;
rho_wf    = 0.9417;
rho_pref  = 0.1137;
rho_g     = 0.9931;
rho_i     = 0.5713;
rho_r     = 0.2693;
rho_p     = 0.7945;
rho_w     = 0.8285;
rho_tau   = 0.4967;
rho_ig    = 0.9783;
rho_wl    = 0.9179;
rho_wb    = 0.9416;
mu_p      = 0.5444;
mu_w      = 0.7835;

// Fixed. The paper states none of these.
delta = 0.0145;
g_y   = 0.1522;   // government consumption over output
ig_y  = 0.04;     // government investment over output
b_y   = 4*0.63;   // the market value of debt over a quarter's output
tau_n = 0.28; tau_k = 0.36; tau_c = 0.05;
thumb = 0.25;     // share of rule-of-thumb households
phi_w = 1.5; kimball_p = 10; kimball_w = 10;

model(linear);
    # gam      = 1 + gamma_bar/100;
    # gross    = (1 + beta_bar/100)*gam^sigma_c;      // the real rate
    # disc     = gam/gross;
    # rental   = (gross - 1 + delta - delta*tau_k)/(1 - tau_k);
    # rental_g = gross - 1 + delta;
    # k_y      = alpha/rental;
    # i_y      = (gam - 1 + delta)*k_y;
    # zeta     = rental_g*ig_y/((gam - 1 + delta)*phi_p);
    # c_y      = 1 - g_y - i_y - ig_y;
    # transfer = tau_c*c_y + tau_n*(1 - alpha) + tau_k*(rental - delta)*k_y - g_y - ig_y - b_y*(gross/gam - 1);
    # cr_y     = ((1 - tau_n)*(1 - alpha) + transfer)/(1 + tau_c);
    # co_y     = (c_y - thumb*cr_y)/(1 - thumb);
    # habit    = h/gam;
    # c2       = (sigma_c - 1)*(1 - tau_n)*(1 - alpha)/(phi_w*(1 + tau_c)*co_y*sigma_c*(1 + habit));
    # c3       = (1 - habit)/(sigma_c*(1 + habit));
    # k1       = (1 - delta)/gam;
    # psi_tau  = 0.025 + 0.175*speed;
    # slope_p  = (1 - disc*xi_p)*(1 - xi_p)/(xi_p*((phi_p - 1)*kimball_p + 1));
    # slope_w  = (1 - disc*xi_w)*(1 - xi_w)/(xi_w*((phi_w - 1)*kimball_w + 1));
    # mean_r   = 100*(gross*(1 + pi_bar/100) - 1);

    // (9), and the households' marginal rate of substitution before tax.
    # mc    = alpha*rk + (1 - alpha)*w - eps_a - zeta/(1 - zeta)*(returns*kg(-1) - y/phi_p);
    # mc_f  = alpha*rk_f + (1 - alpha)*w_f - eps_a - zeta/(1 - zeta)*(returns*kg_f(-1) - y_f/phi_p);
    # mrs   = sigma_l*l + (c - habit*c(-1))/(1 - habit) + tau/(1 - tau_n);
    # mrs_f = sigma_l*l_f + (c_f - habit*c_f(-1))/(1 - habit) + tau_f/(1 - tau_n);

    [name='Resources']
    y = c_y*c + i_y*i + ig_y*ig + alpha*z + eps_g;
    [name='Consumption of the optimising households']
    co = (habit*co(-1) + co(+1))/(1 + habit) + c2*(l - l(+1)) - c3*(r - pie(+1) + wf + eps_pref);
    [name='Budget of the rule-of-thumb households']
    (1 + tau_c)*cr_y*cr = (1 - alpha)*((1 - tau_n)*(w + l) - tau) + profit;
    [name='Consumption']
    c_y*c = (1 - thumb)*co_y*co + thumb*cr_y*cr;
    [name='Profits']
    profit = y - (1 - alpha)*(w + l) - alpha*(rk + ks);
    [name='Private investment']
    i = (i(-1) + disc*i(+1) + q/(gam^2*phi))/(1 + disc) + eps_i;
    [name='Value of private capital']
    q = ((1 - delta)*q(+1) + (1 - tau_k)*rental*rk(+1))/gross - (r - pie(+1) + wf + wb + wl);
    [name='Private capital']
    k = k1*k(-1) + (1 - k1)*(i + gam^2*phi*eps_i);
    [name='Government investment']
    ig = (ig(-1) + disc*ig(+1) + qg/(gam^2*phi_g))/(1 + disc) + eps_ig;
    [name='Value of government capital']
    qg = ((1 - delta)*qg(+1) + rental_g*(y(+1)/phi_p - kg))/gross - (r - pie(+1) + wf);
    [name='Government capital']
    kg = k1*kg(-1) + (1 - k1)*(ig + gam^2*phi_g*eps_ig);
    [name='(8) Production']
    y = phi_p*((1 - zeta)*(alpha*ks + (1 - alpha)*l + eps_a) + zeta*returns*kg(-1));
    [name='Capital services']
    ks = k(-1) + z;
    [name='Utilisation']
    psi*z = (1 - psi)*rk;
    [name='Rental rate']
    rk = w + l - ks;
    [name='Financing need']
    need = eps_g + ig_y*ig + b_y*gross/gam*(b(-1) - pie) - tau_c*c_y*c - tau_n*(1 - alpha)*(w + l)
           - tau_k*k_y*(rental*rk + (rental - delta)*k(-1));
    [name='Labour tax']
    (1 - alpha)*tau = psi_tau*need + eps_tau;
    [name='Government budget']
    b_y*(b - r - wf) = need - (1 - alpha)*tau;
    [name='Prices']
    pie = (iota_p*pie(-1) + disc*pie(+1) + slope_p*mc)/(1 + disc*iota_p) + eps_p;
    [name='Wages']
    w = (w(-1) + disc*(w(+1) + pie(+1)) - (1 + disc*iota_w)*pie + iota_w*pie(-1) + slope_w*(mrs - w))/(1 + disc)
        + eps_w;
    [name='Policy']
    r = rho*r(-1) + (1 - rho)*(r_pi*pie + r_y*(y - y_f)) + r_dy*(y - y_f - y(-1) + y_f(-1)) + eps_r;

    // Potential output: the same economy with constant mark-ups and no inflation.
    y_f = c_y*c_f + i_y*i_f + ig_y*ig_f + alpha*z_f + eps_g;
    co_f = (habit*co_f(-1) + co_f(+1))/(1 + habit) + c2*(l_f - l_f(+1)) - c3*(r_f + wf + eps_pref);
    (1 + tau_c)*cr_y*cr_f = (1 - alpha)*((1 - tau_n)*(w_f + l_f) - tau_f) + profit_f;
    c_y*c_f = (1 - thumb)*co_y*co_f + thumb*cr_y*cr_f;
    profit_f = y_f - (1 - alpha)*(w_f + l_f) - alpha*(rk_f + ks_f);
    i_f = (i_f(-1) + disc*i_f(+1) + q_f/(gam^2*phi))/(1 + disc) + eps_i;
    q_f = ((1 - delta)*q_f(+1) + (1 - tau_k)*rental*rk_f(+1))/gross - (r_f + wf + wb + wl);
    k_f = k1*k_f(-1) + (1 - k1)*(i_f + gam^2*phi*eps_i);
    ig_f = (ig_f(-1) + disc*ig_f(+1) + qg_f/(gam^2*phi_g))/(1 + disc) + eps_ig;
    qg_f = ((1 - delta)*qg_f(+1) + rental_g*(y_f(+1)/phi_p - kg_f))/gross - (r_f + wf);
    kg_f = k1*kg_f(-1) + (1 - k1)*(ig_f + gam^2*phi_g*eps_ig);
    y_f = phi_p*((1 - zeta)*(alpha*ks_f + (1 - alpha)*l_f + eps_a) + zeta*returns*kg_f(-1));
    ks_f = k_f(-1) + z_f;
    psi*z_f = (1 - psi)*rk_f;
    rk_f = w_f + l_f - ks_f;
    need_f = eps_g + ig_y*ig_f + b_y*gross/gam*b_f(-1) - tau_c*c_y*c_f - tau_n*(1 - alpha)*(w_f + l_f)
           - tau_k*k_y*(rental*rk_f + (rental - delta)*k_f(-1));
    (1 - alpha)*tau_f = psi_tau*need_f + eps_tau;
    b_y*(b_f - r_f - wf) = need_f - (1 - alpha)*tau_f;
    mc_f = 0;
    w_f = mrs_f;

    eps_a    = rho_a*eps_a(-1) + e_a;
    eps_p    = rho_p*eps_p(-1) + e_p - mu_p*e_p(-1);
    eps_w    = rho_w*eps_w(-1) + e_w - mu_w*e_w(-1);
    eps_tau  = rho_tau*eps_tau(-1) + e_tau;
    eps_g    = rho_g*eps_g(-1) + e_g + rho_ga*e_a;
    eps_i    = rho_i*eps_i(-1) + e_i;
    eps_ig   = rho_ig*eps_ig(-1) + e_ig;
    eps_r    = rho_r*eps_r(-1) + e_r;
    wf       = rho_wf*wf(-1) + e_wf;
    wb       = rho_wb*wb(-1) + e_wb;
    wl       = rho_wl*wl(-1) + e_wl;
    eps_pref = rho_pref*eps_pref(-1) + e_pref;

    dy      = gamma_bar + y - y(-1);
    dc      = gamma_bar + c - c(-1);
    dinve   = gamma_bar + i - i(-1);
    dginve  = gamma_bar + ig - ig(-1);
    dw      = gamma_bar + w - w(-1);
    labobs  = l_bar + l;
    pinfobs = pi_bar + pie;
    robs    = mean_r + r;
    r5obs   = robs + wf_bar + wf;
    r20obs  = r5obs + wb_bar + wb;
    baaobs  = r20obs + wl_bar + wl;
    debtobs = b_bar + b - y;
end;

steady_state_model;
    dy = gamma_bar; dc = gamma_bar; dinve = gamma_bar; dginve = gamma_bar; dw = gamma_bar;
    labobs = l_bar;
    pinfobs = pi_bar;
    robs = 100*((1 + beta_bar/100)*(1 + gamma_bar/100)^sigma_c*(1 + pi_bar/100) - 1);
    r5obs = robs + wf_bar;
    r20obs = r5obs + wb_bar;
    baaobs = r20obs + wl_bar;
    debtobs = b_bar;
end;

varobs dy dc dinve dginve labobs pinfobs dw robs r5obs r20obs baaobs debtobs;

shocks;
    var e_a;    stderr 0.4839;
    var e_p;    stderr 0.1551;
    var e_w;    stderr 0.3111;
    var e_tau;  stderr 4.5746;
    var e_g;    stderr 0.3195;
    var e_i;    stderr 0.9847;
    var e_ig;   stderr 0.5550;
    var e_r;    stderr 0.1847;
    var e_wf;   stderr 0.1514;
    var e_wb;   stderr 0.0539;
    var e_wl;   stderr 0.0648;
    var e_pref; stderr 12.7255;
end;

estimated_params;
    returns,   normal_pdf, 1, 0.5;
    alpha,     normal_pdf, 0.3, 0.05;
    sigma_c,   normal_pdf, 1.5, 0.1;
    h,         beta_pdf,   0.7, 0.05;
    sigma_l,   normal_pdf, 2, 0.1;
    beta_bar,  gamma_pdf,  0.25, 0.1;
    xi_w,      beta_pdf,   0.4, 0.1;
    xi_p,      beta_pdf,   0.4, 0.1;
    iota_w,    beta_pdf,   0.4, 0.15;
    iota_p,    beta_pdf,   0.4, 0.15;
    psi,       beta_pdf,   0.4, 0.15;
    phi_p,     normal_pdf, 1.25, 0.125;
    rho,       beta_pdf,   0.75, 0.1;
    r_pi,      normal_pdf, 1.5, 0.15;
    r_y,       normal_pdf, 0.125, 0.05;
    r_dy,      normal_pdf, 0.125, 0.05;
    rho_ga,    normal_pdf, 0.5, 0.25;
    phi,       normal_pdf, 4, 1.5;
    phi_g,     normal_pdf, 4, 1.5;
    gamma_bar, normal_pdf, 0.4, 0.1;
    speed,     beta_pdf,   0.3, 0.2;
    wf_bar,    gamma_pdf,  0.5, 0.1;
    wb_bar,    gamma_pdf,  0.5, 0.1;
    wl_bar,    gamma_pdf,  0.5, 0.1;
    pi_bar,    gamma_pdf,  0.625, 0.1;
    l_bar,     normal_pdf, 0, 2;
    b_bar,     normal_pdf, 0, 0.5;
    rho_a,     beta_pdf,   0.5, 0.2;
    rho_wf,    beta_pdf,   0.5, 0.1;
    rho_pref,  beta_pdf,   0.5, 0.1;
    rho_g,     beta_pdf,   0.5, 0.2;
    rho_i,     beta_pdf,   0.5, 0.1;
    rho_r,     beta_pdf,   0.5, 0.1;
    rho_p,     beta_pdf,   0.5, 0.1;
    rho_w,     beta_pdf,   0.5, 0.1;
    rho_tau,   beta_pdf,   0.5, 0.2;
    rho_ig,    beta_pdf,   0.5, 0.2;
    rho_wl,    beta_pdf,   0.5, 0.2;
    rho_wb,    beta_pdf,   0.5, 0.2;
    mu_p,      beta_pdf,   0.5, 0.2;
    mu_w,      beta_pdf,   0.5, 0.2;
    stderr e_a,    inv_gamma_pdf, 0.1, 2;
    stderr e_p,    inv_gamma_pdf, 0.1, 2;
    stderr e_w,    inv_gamma_pdf, 0.1, 2;
    stderr e_tau,  inv_gamma_pdf, 3, 2;
    stderr e_g,    inv_gamma_pdf, 0.1, 2;
    stderr e_i,    inv_gamma_pdf, 0.1, 2;
    stderr e_ig,   inv_gamma_pdf, 0.1, 2;
    stderr e_r,    inv_gamma_pdf, 0.1, 2;
    stderr e_wf,   inv_gamma_pdf, 0.1, 2;
    stderr e_wb,   inv_gamma_pdf, 0.1, 2;
    stderr e_wl,   inv_gamma_pdf, 0.1, 2;
    stderr e_pref, inv_gamma_pdf, 4, 4;
end;

estimated_params_init(use_calibration);
end;

stoch_simul(order=1, irf=20, nograph);
