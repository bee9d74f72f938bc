#include "engine/delay/aligner.h"

enum { REACH = EC_BLOCK / 2 }; /* of the interpolator, to each side */

void ec_aligner_init(ec_aligner *aligner, const ec_setup *setup, float max_delay_seconds,
                     int lookback) {
    int max_delay = (int)(max_delay_seconds * setup->rate);
    aligner->vector = setup->vector;
    aligner->max_delay = max_delay;
    aligner->channels = setup->channels;
    for (int channel = 0; channel < setup->channels; channel++) {
        ec_history_init(&aligner->played[channel], setup->arena,
                        max_delay +
                            ec_max_int(setup->reference_past, setup->early_taps + lookback) +
                            2 * EC_BLOCK,
                        2 * EC_BLOCK);
        ec_history_init(&aligner->aligned[channel], setup->arena, setup->reference_past, EC_BLOCK);
    }
    if (setup->second_past)
        ec_history_init(&aligner->second, setup->arena, setup->second_past, EC_BLOCK);
    ec_aligner_nudge(aligner, 0);
}

/* A windowed sinc. Near zero delay it shortens rather than reach into the future. */
static void design_kernel(ec_aligner *aligner) {
    const float least_fraction = 1e-6f; /* keeps the centre tap from being 0 / 0 */
    int whole = (int)aligner->delay;
    float fraction = ec_clamp((float)(aligner->delay - whole), least_fraction, 1 - least_fraction);
    float per_reach = 1 / (float)ec_min_int(REACH, whole + 1);
    float sine = sinf((float)EC_PI * ec_min(fraction, 1 - fraction)) / (float)EC_PI;
    for (int k = 0; k < EC_BLOCK; k++) {
        float t = (float)(k - REACH) + fraction;
        float taper = ec_max(1 - t * per_reach * t * per_reach, 0);
        aligner->kernel[k] = (float)(1 - 2 * (k & 1)) * sine / t * taper * taper * taper;
    }
}

static void interpolate(const ec_aligner *aligner, int channel, int whole_delay, int start,
                        int count, float *out) {
    const float *played = ec_history_next(&aligner->played[channel]) + start - whole_delay - REACH;
    if (aligner->delay == (int)aligner->delay)
        ec_copy(out, played + REACH, count);
    else
        aligner->vector->correlate(out, count, aligner->kernel, EC_BLOCK, played);
}

static void render_second(ec_aligner *aligner, int start, int count) {
    if (aligner->second_offset == 0)
        return;
    int whole = (int)aligner->delay + aligner->second_offset;
    whole = ec_min_int(ec_max_int(whole, REACH), (int)aligner->max_delay);
    float *mix = ec_history_next(&aligner->second), other[EC_BLOCK];
    interpolate(aligner, 0, whole, start, count, mix + start);
    for (int at = start; aligner->channels == 2 && at < start + count; at += EC_BLOCK) {
        interpolate(aligner, 1, whole, at, EC_BLOCK, other);
        aligner->vector->accumulate(mix + at, 0.5f, other, 0.5f, EC_BLOCK);
    }
}

static void render(ec_aligner *aligner, int start, int count) {
    for (int channel = 0; channel < aligner->channels; channel++)
        interpolate(aligner, channel, (int)aligner->delay, start, count,
                    ec_history_next(&aligner->aligned[channel]) + start);
    render_second(aligner, start, count);
}

void ec_aligner_feed(ec_aligner *aligner, float played[][EC_BLOCK], int from, int to) {
    for (int channel = 0; channel < aligner->channels; channel++)
        ec_copy(ec_history_next(&aligner->played[channel]) + from, played[channel], to - from);
    render(aligner, 0, EC_BLOCK);
}

void ec_aligner_end_block(ec_aligner *aligner) {
    for (int channel = 0; channel < aligner->channels; channel++) {
        ec_history_advance(&aligner->played[channel], EC_BLOCK);
        ec_history_advance(&aligner->aligned[channel], EC_BLOCK);
    }
    if (aligner->second_offset != 0)
        ec_history_advance(&aligner->second, EC_BLOCK);
}

ec_reference ec_aligner_reference(const ec_aligner *aligner) {
    ec_reference reference = {
        .second = aligner->second_offset != 0 ? ec_history_next(&aligner->second) : NULL};
    for (int channel = 0; channel < aligner->channels; channel++)
        reference.channels[channel] = ec_history_next(&aligner->aligned[channel]);
    return reference;
}

void ec_aligner_nudge(ec_aligner *aligner, double change) {
    double delay = aligner->delay + change;
    aligner->delay = delay < 0 ? 0 : delay > aligner->max_delay ? aligner->max_delay : delay;
    design_kernel(aligner);
}

void ec_aligner_jump(ec_aligner *aligner, double delay) {
    ec_aligner_nudge(aligner, delay - aligner->delay);
    render(aligner, -aligner->aligned[0].keep, aligner->aligned[0].keep);
}

void ec_aligner_set_second(ec_aligner *aligner, int offset) {
    aligner->second_offset = offset;
    render_second(aligner, -aligner->second.keep, aligner->second.keep);
}

int ec_aligner_path(const ec_aligner *aligner, const float *weights, int taps, float *path) {
    int whole = (int)aligner->delay, first = ec_max_int(whole - REACH, 0);
    if (!path)
        return first;
    ec_zero(path, taps + EC_BLOCK);
    for (int k = 0; k < EC_BLOCK; k++) {
        int start = whole + REACH - k - first;
        for (int channel = 0; start >= 0 && channel < aligner->channels; channel++)
            for (int lag = 0; lag < taps; lag++)
                path[start + lag] += aligner->kernel[k] * weights[(channel + 1) * taps - 1 - lag];
    }
    return first;
}

void ec_aligner_clear(ec_aligner *aligner) {
    for (int channel = 0; channel < aligner->channels; channel++) {
        ec_history_clear(&aligner->played[channel]);
        ec_history_clear(&aligner->aligned[channel]);
    }
    if (aligner->second_offset != 0)
        ec_history_clear(&aligner->second);
}
