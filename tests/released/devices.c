/* A program written against the C that release b74a55f exports. It must never need a change.
 *
 * It carries the messages of three devices itself and loses some, beside the whole network on one
 * device. At each sample it prints the estimates of both.
 */
#include <math.h>
#include <stdio.h>

#include "coop_network.h"

#if COOP_A_EXPORT != COOP_NETWORK_EXPORT
#error "The files are from different exports."
#endif

int main(void)
{
    coop_a_estimator a;
    coop_b_estimator b;
    coop_c_estimator c;
    coop_network whole;
    coop_a_init(&a);
    coop_b_init(&b);
    coop_c_init(&c);
    coop_network_init(&whole);

    for (int k = 0; k < 20; k++) {
        double u[COOP_NETWORK_INPUTS], y[COOP_NETWORK_SENSORS], x[COOP_NETWORK_STATES];
        double at_a[COOP_A_STATES], at_b[COOP_B_STATES], at_c[COOP_C_STATES];
        u[COOP_NETWORK_INPUT_PUMP] = k == 7 ? NAN : 1 + cos(k * COOP_NETWORK_PERIOD);
        y[COOP_NETWORK_SENSOR_GAUGE] = k % 5 == 3 ? NAN : 2 + sin(k);
        y[COOP_NETWORK_SENSOR_WEIGHT] = 2 + 0.1 * k;

        coop_a_share(&a);
        coop_b_share(&b);
        coop_c_share(&c);
        a.inbox[COOP_A_IN_MIDDLE_FROM_B] = b.outbox[COOP_B_OUT_MIDDLE];
        a.inbox[COOP_A_IN_RIGHT_FROM_C] = c.outbox[COOP_C_OUT_RIGHT];
        b.inbox[COOP_B_IN_LEFT_FROM_A] = a.outbox[COOP_A_OUT_LEFT];
        b.inbox[COOP_B_IN_BIAS_PUMP_FROM_A] = a.outbox[COOP_A_OUT_BIAS_PUMP];
        if (k % 3) {
            b.inbox[COOP_B_IN_RIGHT_FROM_C] = c.outbox[COOP_C_OUT_RIGHT];
            b.inbox[COOP_B_IN_WEIGHT_PART_FROM_C] = c.outbox[COOP_C_OUT_WEIGHT_PART];
        }
        c.inbox[COOP_C_IN_LEFT_FROM_A] = a.outbox[COOP_A_OUT_LEFT];
        c.inbox[COOP_C_IN_MIDDLE_FROM_B] = b.outbox[COOP_B_OUT_MIDDLE];
        c.inbox[COOP_C_IN_BIAS_PUMP_FROM_A] = a.outbox[COOP_A_OUT_BIAS_PUMP];
        coop_a_measure(&a, u, &y[COOP_NETWORK_SENSOR_GAUGE]);
        coop_b_measure(&b, u, &y[COOP_NETWORK_SENSOR_WEIGHT]);
        coop_c_measure(&c, u, NULL);
        printf("%.17g,%d,%.17g,", a.e[COOP_A_SENSOR_GAUGE], a.read[0], a.u[COOP_A_INPUT_PUMP]);
        coop_a_advance(&a);
        coop_b_advance(&b);
        coop_c_advance(&c);
        coop_network_step(&whole, u, y);

        coop_a_estimates(&a, at_a);
        coop_b_estimates(&b, at_b);
        coop_c_estimates(&c, at_c);
        coop_network_estimates(&whole, x);
        printf("%.17g,%.17g,%.17g,%.17g,", at_a[COOP_A_STATE_LEFT], at_a[COOP_A_STATE_BIAS_PUMP],
               at_b[COOP_B_STATE_MIDDLE], at_c[COOP_C_STATE_RIGHT]);
        printf("%.17g,%.17g\n", x[COOP_NETWORK_STATE_MIDDLE], whole.at_c.x[COOP_C_STATE_RIGHT]);
    }
    return 0;
}
