/* Tests the remembered path at a new delay, by correlating the estimate of its early taps with the
 * microphone, both emphasised to sharpen the peak. It starts in the past and catches up, so its
 * verdict comes in about 30 ms. */
#ifndef EC_TRIAL_H
#define EC_TRIAL_H

#include "dsp/correlator.h"
#include "engine/delay/path_memory.h"

typedef struct {
    const ec_vector *vector;
    int taps, channels, error_lag; /* in samples */
    int reach;                     /* lags tried to each side */
    int lookback, length;          /* samples */
    float block_seconds;

    int delay, shift; /* of the reference, and of the weights where that would be negative */
    int age, done;    /* samples since it began, and of its audio that it has been through */
    ec_correlator correlator;
    float *weights, *correlation, *scratch;
    float early_share; /* of the path's energy */
    float *estimates;  /* twice the reach, and then the newest span */
    float last_estimate, estimate_energy, mic_energy, error_energy;

    float gain, share; /* of the microphone that it explained, in the last trial */
    int peak_delay;    /* of the last trial */
    float rest_seconds, backoff_seconds; /* before that delay may be tried again */
} ec_trial;

/* Each pointer is just past the newest block, with ec_trial_past samples before it. */
typedef struct {
    const float *played[EC_MAX_CHANNELS]; /* and the delay and the taps besides */
    const float *mic, *error;
} ec_trial_input;

typedef struct {
    float delay; /* at which the saved weights fit, in samples */
    float gain;
    float error_share; /* of the microphone's power that they then leave */
} ec_recalled_path;

typedef enum { EC_TRIAL_RUNNING, EC_TRIAL_WON, EC_TRIAL_FAILED } ec_trial_verdict;

void ec_trial_init(ec_trial *trial, const ec_setup *setup);

int ec_trial_past(const ec_trial *trial);

/* Starts with the path's peak `peak_delay` samples after the far end, unless that has just failed.
 */
bool ec_trial_begin(ec_trial *trial, const ec_path_memory *memory, int peak_delay);

/* Once a block during a trial, which the path wins by beating the filter. */
ec_trial_verdict ec_trial_continue(ec_trial *trial, const ec_trial_input *input,
                                   ec_recalled_path *recalled);

/* Once a block between trials. */
static inline void ec_trial_rest(ec_trial *trial) {
    trial->rest_seconds = ec_max(trial->rest_seconds - trial->block_seconds, 0);
}

/* Something has happened to the echo, so earlier failures count for nothing. */
static inline void ec_trial_forget_failures(ec_trial *trial) {
    trial->rest_seconds = trial->backoff_seconds = 0;
}

#endif
