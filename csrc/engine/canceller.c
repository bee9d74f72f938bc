/* Wires the stages together. */
#include "engine/canceller.h"

#include "engine/suppressor/model.h"

#define BASS_TAIL 1.5f        /* of the tail: rooms ring longest in the bass */
#define SECOND_ECHO_TAIL 0.6f /* of the first's */
#define EARLY_SECONDS 0.064f
#define SURENESS_PER_SECOND 12.0f /* of the finder's lead: from 0 to 1 in 80 ms */

/* Hz. The time-domain filter's cost grows with the square of the rate, and is then too high. */
#define LEAST_BANDED_RATE 28000

enum { LEAST_TAPS = 2 * EC_BLOCK };

bool ec_canceller_accepts_model(const uint16_t *model, size_t length) {
    return ec_model_is_valid(model, length);
}

static void plan_taps(ec_setup *setup, float tail_ms) {
    setup->taps = ec_round_up((int)(tail_ms * setup->rate / 1000), LEAST_TAPS);
    setup->taps = ec_max_int(setup->taps, 2 * LEAST_TAPS);
    /* A line's echo may lie anywhere in the tail; a room's is kept near its start. */
    int late_taps = setup->profile == EC_PROFILE_LINE
                        ? 0
                        : ec_max_int(setup->taps - (int)(EARLY_SECONDS * setup->rate), 0);
    setup->early_taps = setup->taps - late_taps + late_taps % (EC_LATE_TURNS * LEAST_TAPS);
    setup->channels = 1;
    setup->reference_past = setup->taps;
}

static void plan_frames(ec_setup *setup, const ec_stft *stft, int far_channels) {
    setup->hop_seconds = (float)stft->hop / setup->rate;
    setup->bin_hz = setup->rate / (float)stft->fft.size;
    setup->noise_gain = stft->noise_gain;
    setup->bins = stft->fft.bins;
    setup->stride = stft->fft.stride;
    if (setup->banded) {
        setup->bass_taps = ec_round_up((int)(BASS_TAIL * (float)setup->taps), EC_BLOCK);
        setup->reference_past = setup->bass_taps;
        setup->channels = far_channels;
        setup->error_lag = ec_round_up(stft->hop, EC_BLOCK) / EC_BLOCK;
        setup->second_taps = (int)(SECOND_ECHO_TAIL * (float)setup->taps);
        setup->second_past = ec_round_up(setup->second_taps + stft->fft.size, EC_BLOCK);
    }
    setup->reference_past += ec_round_up(stft->fft.size, EC_BLOCK);
}

void ec_canceller_lay_out(ec_canceller *canceller, ec_arena *arena, ec_config config,
                          ec_options options, const ec_vector *vector) {
    canceller->config = config;
    canceller->options = options;
    canceller->vector = vector;

    ec_setup setup = {.arena = arena, .vector = vector, .profile = config.profile};
    setup.rate = (float)config.sample_rate;
    plan_taps(&setup, config.tail_ms);
    setup.suppresses = config.model != NULL;
    setup.banded = config.profile == EC_PROFILE_ACOUSTIC &&
                   (setup.suppresses || config.sample_rate >= LEAST_BANDED_RATE);
    ec_stft *stft = setup.suppresses || setup.banded ? &canceller->stft : NULL;
    if (stft) {
        ec_stft_init(stft, arena, vector, config.sample_rate);
        plan_frames(&setup, stft, options.far_channels);
    }
    if (setup.suppresses) {
        canceller->latency = EC_SYNTHESIS_HOPS * stft->hop;
        canceller->spectrum = ec_arena_floats(arena, 2 * setup.stride);
        ec_history_init(&canceller->played, arena, stft->hop, EC_MOST_RUN);
        ec_suppressor_init(&canceller->suppressor, &setup, config.model, config.strength,
                           options.denoise);
    }
    ec_input_guard_init(&canceller->mic_guard, config.sample_rate);
    for (int channel = 0; channel < EC_MAX_CHANNELS; channel++)
        ec_input_guard_init(&canceller->far_guards[channel], config.sample_rate);
    ec_history_init(&canceller->mic, arena, canceller->latency, EC_MOST_RUN);
    ec_meter_init(&canceller->meter, &setup, canceller->latency);
    ec_linear_init(&canceller->linear, &setup, stft, config.delay_ms);
}

void ec_canceller_rewind(ec_canceller *canceller) {
    ec_linear_rewind(&canceller->linear);
    ec_history_clear(&canceller->mic);
    canceller->meter.filled = 0;
    if (canceller->config.model) {
        ec_history_clear(&canceller->played);
        ec_stft_clear(&canceller->stft);
    }
}

static void guard_far_end(ec_canceller *canceller, const float *interleaved, int count,
                          float channels[][EC_MOST_RUN], float *mix) {
    if (canceller->options.far_channels == 1) {
        ec_input_guard_run(&canceller->far_guards[0], mix, interleaved, count);
        return;
    }
    float raw[2][EC_MOST_RUN];
    for (int i = 0; i < 2 * count; i++)
        raw[i % 2][i / 2] = interleaved[i];
    for (int channel = 0; channel < 2; channel++)
        ec_input_guard_run(&canceller->far_guards[channel], channels[channel], raw[channel], count);
    for (int i = 0; i < count; i++)
        mix[i] = (channels[0][i] + channels[1][i]) / 2;
}

static ec_suppressor_input suppressor_input(const ec_canceller *canceller, const ec_frame *frame) {
    const ec_linear_report *linear = &canceller->linear.frame_report;
    const ec_delay_report *delay = &linear->delay;
    int span = canceller->stft.hop / EC_BLOCK * EC_BLOCK;
    const float *played = ec_history_next(&canceller->played) - span;
    return (ec_suppressor_input){
        .mic = frame->mic,
        .error = frame->error,
        .far_power = frame->far_power,
        .echo_power = frame->echo_power,
        .misalignment_power = frame->misalignment_power,
        .played_power = canceller->vector->dot(played, played, span) / (float)span,
        .sureness =
            delay->searching ? ec_clamp(0.5f + SURENESS_PER_SECOND * delay->sure_seconds, 0, 1) : 1,
        .clarity = delay->clarity,
        .filter_gain = ec_fit_erle(&linear->filter.fit),
        .echo_found = ec_echo_found(delay->state),
        .reference_late = delay->reference_late,
        .echo_foretold = delay->echo_foretold,
        .muted = linear->muted,
        .line = canceller->config.profile == EC_PROFILE_LINE,
    };
}

/* Only what differs from the microphone is synthesised, so with nothing to remove it stays exact.
 */
static void suppress_hop(ec_canceller *canceller, const ec_frame *frame) {
    ec_suppressor_input input = suppressor_input(canceller, frame);
    ec_suppressor_process(&canceller->suppressor, &input, canceller->spectrum);
    canceller->vector->accumulate(canceller->spectrum, 1, frame->mic, -1,
                                  2 * canceller->stft.fft.stride);
    ec_stft_synthesise(&canceller->stft, canceller->spectrum);
}

void ec_canceller_run(ec_canceller *canceller, const float *raw_mic, const float *raw_far,
                      float *clean, int count) {
    ec_linear *linear = &canceller->linear;
    float *mic = ec_history_next(&canceller->mic), channels[2][EC_MOST_RUN], mix[EC_MOST_RUN];
    for (int channel = 0; linear->filled == 0 && channel < canceller->options.far_channels;
         channel++)
        ec_input_guard_follow(&canceller->far_guards[channel], &canceller->mic_guard);
    ec_input_guard_run(&canceller->mic_guard, mic, raw_mic, count);
    guard_far_end(canceller, raw_far, count, channels, mix);

    bool disabled = linear->report.disabled;
    int into_hop = linear->hop_filled;
    const float *heard_channels[] = {linear->channels == 2 ? channels[0] : mix, channels[1]};
    ec_linear_output filtered;
    ec_linear_process(linear, mic, heard_channels, count, &filtered);

    if (canceller->config.model) {
        const float *heard = ec_history_next(&linear->heard) - count - canceller->latency;
        for (int i = 0; i < count; i++)
            clean[i] = heard[i] + canceller->stft.output[into_hop + i];
        ec_history_push(&canceller->played, mix, count);
        if (filtered.ended_hop)
            suppress_hop(canceller, &filtered.frame);
    } else {
        ec_copy(clean, filtered.error, count);
    }
    ec_meter_update(&canceller->meter, &linear->report, &filtered, clean, count);
    if (disabled)
        ec_copy(clean, mic - canceller->latency, count);
    ec_history_advance(&canceller->mic, count);
}

int ec_next_run(const ec_canceller *canceller, size_t left) {
    int most = ec_linear_room(&canceller->linear);
    return left < (size_t)most ? (int)left : most;
}

void ec_canceller_shift_delay(ec_canceller *canceller, int samples) {
    ec_delay_tracker_announce(&canceller->linear.tracker, samples);
}

void ec_canceller_stats(const ec_canceller *canceller, ec_stats *stats) {
    ec_meter_read(&canceller->meter, &canceller->linear.report, stats);
    stats->voice = canceller->suppressor.voice;
    stats->clipping = ec_input_guard_clipping(&canceller->mic_guard);
}

ec_path_layout ec_canceller_path(const ec_canceller *canceller, float *weights) {
    const ec_linear *linear = &canceller->linear;
    int delay = ec_delay_tracker_path(&linear->tracker, linear->report.filter.weights, weights);
    return (ec_path_layout){
        .taps = linear->tracker.taps + EC_BLOCK, .decimation = 1, .delay = delay};
}
