/* What every stage needs to know while it is being built. */
#ifndef EC_SETUP_H
#define EC_SETUP_H

#include "dsp/arena.h"
#include "dsp/history.h"
#include "echocancel.h"
#include "simd/fast_math.h"
#include "simd/vector.h"

enum { EC_LATE_TURNS = 2, EC_MAX_CHANNELS = 2 };

typedef struct {
    ec_arena *arena;
    const ec_vector *vector;
    float rate; /* Hz */
    bool suppresses;
    bool banded; /* which filter runs */
    int taps;
    int bass_taps;      /* how far the banded filter reaches in its low bins */
    int early_taps;     /* those that hold the strongest reflection and most of the echo */
    int channels;       /* of the far end, as the filter hears it */
    int reference_past; /* samples of the aligned far end that the filter may look back: whole
                           blocks */
    int error_lag;      /* blocks by which the filter's error comes late */
    int second_taps;    /* of a second reference; 0 if the filter cannot use one */
    int second_past;    /* as reference_past */
    ec_profile profile;

    /* The frames of dsp/stft.h, for the suppressor and the banded filter. */
    float hop_seconds, bin_hz, noise_gain;
    int bins, stride;
} ec_setup;

static inline float ec_block_power(const ec_vector *vector, const float *block) {
    return vector->dot(block, block, EC_BLOCK) / EC_BLOCK;
}

static inline float ec_power_ratio(float decibels) { return powf(10, decibels / 10); }

/* A low-pass of `length` taps around `centre`; the cut-off is in cycles per sample. */
static inline void ec_design_low_pass(float *taps, int length, double centre, double cutoff) {
    double sum = 0, reach = fmin(centre, length - 1 - centre) + 1;
    for (int k = 0; k < length; k++) {
        double t = k - centre, turn = EC_PI * t / reach;
        double blackman = fabs(t) < reach ? 0.42 + 0.5 * cos(turn) + 0.08 * cos(2 * turn) : 0;
        taps[k] =
            (float)(blackman * (t == 0 ? 2 * EC_PI * cutoff : sin(2 * EC_PI * cutoff * t) / t));
        sum += taps[k];
    }
    for (int k = 0; k < length; k++)
        taps[k] /= (float)sum;
}

#endif
