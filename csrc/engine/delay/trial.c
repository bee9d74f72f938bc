#include "engine/delay/trial.h"

#include "dsp/emphasis.h"

#define REACH_SECONDS 0.008f /* the delay finder may have picked a neighbouring reflection */
#define TRIAL_SECONDS 0.128f
#define LOOKBACK_SECONDS 0.096f /* about what the finder needs to notice an echo */
#define FIRST_BACKOFF_SECONDS 0.04f
#define MOST_BACKOFF_SECONDS 3.0f
/* The share of the microphone that the path must explain. Beside a talker it explains little, so
 * less will do if it is as loud as it was, which chance would not make it. */
#define LEAST_SHARE 0.6f
#define LEAST_SHARE_AT_OLD_GAIN 0.15f
#define OLD_GAIN_RATIO 1.5f
#define WINNING_MARGIN 0.5f     /* of what it explains, by which it must beat the filter's error */
#define WINNING_RATIO 0.7f      /* or of that error, if this asks for less */
#define LEAST_ERROR_SHARE 0.01f /* a short trial cannot prove less */

enum { PACE = 4 }; /* over real time, while it catches up */

static int whole_blocks(const ec_setup *setup, float seconds) {
    return ec_round_up((int)(seconds * setup->rate), EC_BLOCK);
}

void ec_trial_init(ec_trial *trial, const ec_setup *setup) {
    trial->vector = setup->vector;
    trial->taps = setup->early_taps;
    trial->channels = setup->channels;
    trial->error_lag = setup->error_lag * EC_BLOCK;
    trial->block_seconds = EC_BLOCK / setup->rate;
    trial->reach = whole_blocks(setup, REACH_SECONDS);
    trial->lookback = whole_blocks(setup, LOOKBACK_SECONDS);
    trial->length = whole_blocks(setup, TRIAL_SECONDS);
    trial->weights = ec_arena_floats(setup->arena, trial->channels * trial->taps);
    trial->correlation = ec_arena_floats(setup->arena, 2 * trial->reach);
    ec_correlator_init(&trial->correlator, setup->arena, setup->vector, 2 * trial->reach);
    trial->scratch = ec_arena_floats(setup->arena, 1 + trial->correlator.span);
    trial->estimates = ec_arena_floats(setup->arena, 2 * trial->reach + trial->correlator.span);
}

int ec_trial_past(const ec_trial *trial) {
    return trial->lookback + trial->correlator.span / PACE + trial->reach + 2 * EC_BLOCK;
}

bool ec_trial_begin(ec_trial *trial, const ec_path_memory *memory, int peak_delay) {
    if (abs(peak_delay - trial->peak_delay) > trial->reach / 2)
        ec_trial_forget_failures(trial);
    if (trial->rest_seconds > 0)
        return false;
    trial->peak_delay = peak_delay;
    trial->delay = ec_max_int(peak_delay - memory->peak, 0);
    trial->shift = ec_max_int(memory->peak - peak_delay, 0);
    int count = trial->channels * trial->taps;
    int kept = ec_min_int(trial->taps, memory->taps - trial->shift);
    ec_zero(trial->weights, count);
    for (int channel = 1; channel <= trial->channels; channel++)
        ec_copy(trial->weights + channel * trial->taps - kept,
                memory->weights + channel * memory->taps - trial->shift - kept, kept);
    trial->early_share = trial->vector->dot(trial->weights, trial->weights, count) /
                         (memory->energy + EC_TINY_POWER);
    ec_zero(trial->correlation, 2 * trial->reach);
    trial->estimate_energy = trial->mic_energy = trial->error_energy = 0;
    trial->age = trial->done = 0;
    return true;
}

static void estimate(ec_trial *trial, const ec_trial_input *input, int start, int count) {
    float *plain = trial->scratch + 1;
    plain[-1] = trial->last_estimate;
    ec_zero(plain, count);
    for (int channel = 0; channel < trial->channels; channel++)
        ec_correlator_add(&trial->correlator, plain, count, trial->weights + channel * trial->taps,
                          trial->taps,
                          input->played[channel] + start - trial->delay - trial->taps + 1);
    trial->last_estimate = plain[count - 1];
    for (int at = 0; at < count; at += EC_BLOCK)
        ec_emphasise(trial->estimates + 2 * trial->reach + at, plain + at);
}

/* The microphone is held back by `reach`, so that the estimate can be tried on both sides. */
static void compare(ec_trial *trial, const ec_trial_input *input, int start, int count) {
    const ec_vector *vector = trial->vector;
    int first = ec_max_int(2 * trial->reach + EC_BLOCK - trial->done, 0); /* with both sides */
    if (first >= count)
        return;
    float *mic = trial->scratch, error[EC_BLOCK];
    for (int at = first; at < count; at += EC_BLOCK) {
        int held = start + at - trial->reach;
        ec_emphasise(mic + at - first, input->mic + held);
        ec_emphasise(error, input->error + ec_min_int(held + trial->error_lag, -EC_BLOCK));
        trial->error_energy += vector->dot(error, error, EC_BLOCK);
    }
    const float *earliest = trial->estimates + first, *centred = earliest + trial->reach;
    count -= first;
    ec_correlator_add(&trial->correlator, trial->correlation, 2 * trial->reach, mic, count,
                      earliest);
    trial->estimate_energy += vector->dot(centred, centred, count);
    trial->mic_energy += vector->dot(mic, mic, count);
}

/* Goes through as many spans of audio as are due, and returns whether that was the last. */
static bool catch_up(ec_trial *trial, const ec_trial_input *input) {
    trial->age += EC_BLOCK;
    int due = ec_min_int(PACE * trial->age, trial->lookback + trial->age);
    while (trial->done < trial->length) {
        int count = ec_min_int(trial->correlator.span, trial->length - trial->done);
        if (trial->done + count > due)
            return false;
        int start = trial->done - trial->lookback - trial->age;
        estimate(trial, input, start, count);
        compare(trial, input, start, count);
        memmove(trial->estimates, trial->estimates + count,
                2 * (size_t)trial->reach * sizeof(float));
        trial->done += count;
    }
    return true;
}

static bool judge(ec_trial *trial, ec_recalled_path *recalled) {
    const float *correlation = trial->correlation;
    int best = 1;
    for (int j = 2; j < 2 * trial->reach - 1; j++)
        if (correlation[j] > correlation[best])
            best = j;
    float before = correlation[best - 1], peak = correlation[best], after = correlation[best + 1];
    float bend = 2 * peak - before - after;
    if (peak <= 0 || bend <= 0)
        return false;
    float fraction = ec_clamp((after - before) / (2 * bend), -0.5f, 0.5f);
    peak += (after - before) * fraction / 4;

    float mic = trial->mic_energy + EC_TINY_POWER;
    float gain = trial->gain = peak / (trial->estimate_energy + EC_TINY_POWER);
    float share = trial->share = gain * peak / mic;
    bool old_gain = gain < OLD_GAIN_RATIO && gain > 1 / OLD_GAIN_RATIO;
    *recalled = (ec_recalled_path){
        .delay = (float)(trial->delay + trial->reach - best - trial->shift) - fraction,
        .gain = old_gain ? 1 : gain, /* an eighth of a second measures it only roughly */
        .error_share = ec_max(1 - share / ec_max(trial->early_share, 0.5f), LEAST_ERROR_SHARE)};
    float filter_share = trial->error_energy / mic, left = ec_max(1 - share, LEAST_ERROR_SHARE);
    return share > (old_gain ? LEAST_SHARE_AT_OLD_GAIN : LEAST_SHARE) &&
           left < ec_max(filter_share - WINNING_MARGIN * share, WINNING_RATIO * filter_share);
}

ec_trial_verdict ec_trial_continue(ec_trial *trial, const ec_trial_input *input,
                                   ec_recalled_path *recalled) {
    if (!catch_up(trial, input))
        return EC_TRIAL_RUNNING;
    if (judge(trial, recalled)) {
        ec_trial_forget_failures(trial);
        return EC_TRIAL_WON;
    }
    trial->rest_seconds = trial->backoff_seconds;
    trial->backoff_seconds =
        ec_clamp(2 * trial->backoff_seconds, FIRST_BACKOFF_SECONDS, MOST_BACKOFF_SECONDS);
    return EC_TRIAL_FAILED;
}
