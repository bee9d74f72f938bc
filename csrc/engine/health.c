#include "engine/health.h"

#define IDLE_SECONDS 1.5f      /* longer than a pause between sentences */
#define SILENT_FAR_POWER 1e-8f /* −80 dBFS: hiss, unless its echo has been found */
#define PLAIN_ERLE 2.5f        /* 4 dB: only an echo can be removed so */
#define PLAIN_LOSS 10.0f       /* 10 dB: an echo that the finder hears is mostly gone */
#define LAPSE_SECONDS 0.5f     /* about what a jump of the delay takes */
#define FAILING_SECONDS 2.0f   /* by when a new echo is being removed */
#define NO_ECHO_SECONDS 3.0f   /* a little more than the longest delay */

void ec_health_init(ec_health *health, const ec_setup *setup) {
    *health = (ec_health){.block_seconds = EC_BLOCK / setup->rate,
                          .takes_second_echo = setup->second_taps > 0,
                          .verdict = EC_STATE_SEARCHING,
                          .quiet_seconds = IDLE_SECONDS};
}

static bool far_end_sounds(const ec_linear_report *linear) {
    const ec_filter_report *filter = &linear->filter;
    if (linear->delay.reference_late) /* the filter rests, and its levels with it */
        return linear->delay.sounding;
    return filter->far_active &&
           (filter->reference_level > SILENT_FAR_POWER || ec_echo_found(linear->delay.state));
}

static bool removes_echo(const ec_health *health, const ec_linear_report *linear, float loss) {
    const ec_delay_report *delay = &linear->delay;
    const ec_fit *fit = &linear->filter.fit;
    float erle = ec_fit_erle(fit);
    if (delay->reference_late)
        return false;
    if (delay->sure_seconds >= 0 && loss > PLAIN_LOSS)
        return true;
    if (!ec_echo_found(delay->state) ||
        (delay->second_delay >= 0 && !health->takes_second_echo && loss < PLAIN_LOSS))
        return false;
    /* Beside a talker the estimate is a small part of the microphone, but it is there. */
    bool holds = ec_path_is_held(delay->state) && ec_fit_holds(fit);
    return erle > PLAIN_ERLE ||
           (holds && (delay->unheard_seconds < NO_ECHO_SECONDS || ec_fit_is_close(fit)));
}

static ec_state judge(const ec_health *health, const ec_delay_report *delay) {
    if (delay->reference_late)
        return EC_STATE_FAILING;
    if (health->verdict == EC_STATE_CANCELLING && health->unremoved_seconds < LAPSE_SECONDS)
        return EC_STATE_CANCELLING;
    if (delay->unheard_seconds >= NO_ECHO_SECONDS)
        return EC_STATE_NO_ECHO;
    return health->heard_seconds > FAILING_SECONDS ? EC_STATE_FAILING : EC_STATE_SEARCHING;
}

void ec_health_update(ec_health *health, const ec_linear_report *linear, float loss) {
    float step = health->block_seconds;
    if (linear->muted || linear->disabled || !far_end_sounds(linear)) {
        health->quiet_seconds += step;
        return;
    }
    health->quiet_seconds = 0;
    if (removes_echo(health, linear, loss)) {
        health->unremoved_seconds = health->heard_seconds = 0;
        health->verdict = EC_STATE_CANCELLING;
        return;
    }
    health->unremoved_seconds += step;
    health->heard_seconds += linear->delay.sure_seconds >= 0 ? step : 0;
    health->verdict = judge(health, &linear->delay);
    if (health->verdict == EC_STATE_NO_ECHO)
        health->heard_seconds = 0;
}

ec_state ec_health_state(const ec_health *health) {
    return health->quiet_seconds >= IDLE_SECONDS ? EC_STATE_IDLE : health->verdict;
}
