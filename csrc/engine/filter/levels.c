#include "engine/filter/levels.h"

#define ECHO_SPAN_SECONDS 0.04f
#define LEVEL_SECONDS 2.0f
#define FIT_SECONDS 0.2f
#define FAST_FIT_SECONDS 0.05f
#define CHANCE_SHARE 0.5f     /* see ec_fit_gain */
#define FULL_VOLUME_FIT 0.58f /* the least-squares gain from which the whole estimate is used */
#define ACTIVE_SHARE 1e-3f    /* 30 dB under its usual level the far end is pausing */
#define LEVEL_LEAK_PER_SECOND 0.02f /* 0.1 dB: steady sound that stays quiet is heard again */
#define SILENCE_POWER 1e-14f
/* Error over microphone. With the right weights, a talker would need a correlation of −0.7 with
 * the echo to reach it. */
#define DIVERGED_RATIO 1.5f

/* Under that share, sound that rises and falls is a quieter far end, and not the hiss of a pause.
 */
#define FLOOR_WINDOW_SECONDS 0.7f
#define SOUND_OVER_FLOOR 10.0f
#define SOUND_SECONDS 0.15f
#define LEVEL_OVER_SOUND 30.0f

void ec_levels_init(ec_levels *levels, float step_seconds) {
    *levels = (ec_levels){.step_seconds = step_seconds};
}

static void scale_levels(ec_levels *levels, float gain) {
    levels->reference *= gain;
    levels->mic *= gain;
    levels->estimate *= gain;
}

static void listen_in_pause(ec_levels *levels) {
    float power = levels->reference_power;
    scale_levels(levels, 1 - LEVEL_LEAK_PER_SECOND * levels->step_seconds);
    levels->floors[0] = ec_min(levels->floors[0], power);
    levels->window_seconds += levels->step_seconds;
    if (levels->window_seconds > FLOOR_WINDOW_SECONDS) {
        levels->window_seconds = 0;
        levels->floors[1] = levels->floors[0];
        levels->floors[0] = power;
    }
    float least = ec_min(levels->floors[0], levels->floors[1]);
    if (power > SOUND_OVER_FLOOR * least + SILENCE_POWER)
        levels->rising_seconds += levels->step_seconds;
    if (levels->rising_seconds > SOUND_SECONDS)
        scale_levels(levels,
                     LEVEL_OVER_SOUND * power / (levels->reference + LEVEL_OVER_SOUND * power));
}

void ec_levels_update(ec_levels *levels, float reference_power, ec_fit now) {
    ec_fit_follow(&levels->fast_fit, now, ec_share(levels->step_seconds, FAST_FIT_SECONDS));
    ec_follow(&levels->reference_power, reference_power,
              ec_share(levels->step_seconds, ECHO_SPAN_SECONDS));
    levels->active = levels->reference_power > ACTIVE_SHARE * levels->reference + SILENCE_POWER;
    if (!levels->active) {
        listen_in_pause(levels);
        return;
    }
    levels->floors[0] = levels->floors[1] = levels->reference_power;
    levels->window_seconds = levels->rising_seconds = 0;
    float share = ec_share(levels->step_seconds, LEVEL_SECONDS);
    ec_follow(&levels->weight, 1, share);
    share /= levels->weight;
    ec_follow(&levels->reference, levels->reference_power, share);
    ec_follow(&levels->mic, now.mic, share);
    ec_follow(&levels->estimate, now.cross, share);
    ec_fit_follow(&levels->fit, now, ec_share(levels->step_seconds, FIT_SECONDS));
}

float ec_levels_check_divergence(ec_levels *levels) {
    ec_fit *fit = &levels->fit;
    if (levels->presumed || !(ec_fit_error(fit) > DIVERGED_RATIO * fit->mic + SILENCE_POWER))
        return 1;
    float gain = ec_clamp(fit->cross / (fit->estimate + EC_TINY_POWER), 0, 1);
    fit->cross *= gain;
    fit->estimate *= gain * gain;
    return gain;
}

void ec_levels_take_change(ec_levels *levels, const ec_path_change *change) {
    ec_fit *fit = &levels->fit, *fast = &levels->fast_fit;
    if (change->cleared || change->restored)
        levels->presumed = change->presumed;
    if (change->cleared)
        fit->cross = fit->estimate = fast->cross = fast->estimate = levels->estimate = 0;
    if (change->restored) {
        fit->cross = fit->estimate = (1 - change->error_share) * fit->mic;
        fast->cross = fast->estimate = fast->mic;
    }
}

void ec_levels_forget_estimate(ec_levels *levels) {
    if (ec_fit_error(&levels->fit) > levels->fit.mic)
        levels->fit.cross = levels->fit.estimate = 0;
    levels->fast_fit.cross = levels->fast_fit.estimate = 0;
}

/* Turns the estimate down while it adds more than it removes. */
static float safe_volume(const ec_fit *fast) {
    float best = ec_fit_gain(fast, CHANCE_SHARE);
    return ec_clamp(best * ec_max(1, best / (FULL_VOLUME_FIT * FULL_VOLUME_FIT)), 0, 1);
}

void ec_levels_describe(const ec_levels *levels, ec_filter_report *report) {
    report->volume = safe_volume(&levels->fast_fit);
    report->far_active = levels->active;
    report->fit = levels->fit;
    report->reference_level = levels->reference;
    report->mic_level = levels->mic;
    report->estimate_level = levels->estimate;
}
