#include "engine/filter/banded.h"

#define STEP 1.1f          /* μ; with the window's loss, about two thirds of an exact projection */
#define LEARNED_SHARE 0.4f /* of a Kalman filter's fall in variance: the frames overlap */
#define KERNEL_WIDTH 4.0f  /* 2σ² over the expected power */
#define OUTLIER_POWER 4.0f /* Ψ counts no frame as more than this many times the expected */
#define USUAL_POWER_SECONDS 0.06f
#define WANDER_SECONDS 20.0f /* of far-end sound, in which a path may change altogether */
#define SHIFTED_DOUBT 0.1f   /* the misalignment of weights that were moved along the taps */
#define ABSURD_POWER 1e24f   /* far from overflow, and far above any audio */

enum {
    PROBED_LAG = 1, /* hops: where the strongest reflection is kept */
    /* Variances change slowly, so a pass over them is spared in most hops. */
    HOPS_PER_WIDENING = 4,
    HOPS_PER_RAISING = 2,
};

void ec_banded_filter_init(ec_banded_filter *filter, const ec_setup *setup, ec_stft *stft) {
    ec_arena *arena = setup->arena;
    int stride = stft->fft.stride, second_taps = setup->second_taps;
    filter->vector = setup->vector;
    filter->stft = stft;
    filter->hop_seconds = (float)stft->hop / setup->rate;
    filter->source_count = filter->channels = setup->channels;
    filter->taps = setup->taps;
    filter->kernel_sharpness = 1 / KERNEL_WIDTH;
    filter->lag = setup->error_lag * EC_BLOCK;
    ec_levels_init(&filter->levels, filter->hop_seconds);
    ec_band_limiter_init(&filter->limiter, setup, stft);
    filter->forecasts = !setup->suppresses;
    if (filter->forecasts)
        ec_forecast_init(&filter->forecast, setup, stft);
    ec_history_init(&filter->estimates, arena, filter->lag + EC_BLOCK, stft->hop);
    filter->sums = ec_arena_floats(arena, EC_PREDICTED_ROWS * stride);
    filter->step = ec_arena_floats(arena, 3 * stride);
    filter->samples = ec_arena_floats(arena, stft->fft.size);
    float **spectra[] = {&filter->mic, &filter->error, &filter->limited};
    for (size_t i = 0; i < sizeof spectra / sizeof *spectra; i++)
        *spectra[i] = ec_arena_floats(arena, 2 * stride);
    float **rows[] = {&filter->usual_power, &filter->recent_power, &filter->peak_power,
                      &filter->least,       &filter->far_power,    &filter->de_emphasis};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        *rows[i] = ec_arena_floats(arena, stride);

    filter->responses = ec_arena_floats(arena, setup->channels * setup->taps + second_taps);
    for (int i = 0; i <= setup->channels; i++) {
        bool is_second = i == setup->channels;
        ec_partitions_init(&filter->sources[i].partitions, setup, stft,
                           is_second ? second_taps : setup->taps,
                           is_second ? second_taps : setup->bass_taps,
                           filter->responses ? filter->responses + i * setup->taps : NULL);
        ec_coherence_init(&filter->sources[i].coherence, setup, stft);
    }
    double emphasis = filter->sources[0].partitions.emphasis;
    for (int k = 0; filter->de_emphasis && k < stft->fft.bins; k++)
        filter->de_emphasis[k] =
            (float)(1 / (1 + emphasis * (emphasis - 2 * cos(2 * EC_PI * k / stft->fft.size))));
}

void ec_banded_filter_omit(ec_banded_filter *filter, bool gains, bool kernel) {
    for (int i = 0; gains && i <= filter->channels; i++)
        filter->sources[i].partitions.proportionate_share = 0;
    if (kernel)
        filter->kernel_sharpness = 0;
}

/* ---- Changes ---- */

static void forget(ec_banded_source *source) {
    ec_partitions_clear(&source->partitions);
    ec_coherence_clear(&source->coherence);
}

static void move_weights(ec_banded_filter *filter, const ec_path_change *change) {
    const float *responses = change->restored ? change->restored : filter->responses;
    for (int i = 0; i < filter->channels; i++) {
        ec_partitions *partitions = &filter->sources[i].partitions;
        ec_partitions_load(partitions, responses + i * filter->taps,
                           change->restored ? change->gain : 1, change->shift);
        ec_partitions_widen(partitions, change->restored ? change->error_share : SHIFTED_DOUBT,
                            NULL, filter->step);
        ec_coherence_clear(&filter->sources[i].coherence);
    }
    if (change->restored)
        ec_band_limiter_trust(&filter->limiter);
}

void ec_banded_filter_begin_block(ec_banded_filter *filter, const ec_reference *reference,
                                  const ec_path_change *change) {
    filter->source_count = filter->channels + (reference->second != NULL);
    filter->replaced = false;
    if (change->rewound) {
        ec_history_clear(&filter->estimates);
        filter->since_hop = 0;
        if (filter->forecasts)
            ec_forecast_clear(&filter->forecast);
    }
    for (int i = 0; i < filter->source_count; i++) {
        bool is_new = i == filter->channels && change->second_changed;
        filter->sources[i].partitions.stale |= change->rewound || change->realigned || is_new;
        if (change->cleared || is_new)
            forget(&filter->sources[i]);
    }
    if (change->restored || change->shift != 0)
        move_weights(filter, change);
    /* Only once, on moving there: in noise the search goes on expecting more than there is. */
    for (int i = 0; change->echo_expected && change->realigned && i < filter->channels; i++)
        ec_coherence_expect_echo(&filter->sources[i].coherence);
    ec_levels_take_change(&filter->levels, change);
}

static const float *reference_of(const ec_banded_filter *filter, const ec_reference *reference,
                                 int source) {
    return source < filter->channels ? reference->channels[source] : reference->second;
}

const float *ec_banded_filter_run(ec_banded_filter *filter, const ec_reference *reference, int from,
                                  int to) {
    if (!filter->forecasts)
        return NULL;
    const float *references[EC_MAX_CHANNELS + 1];
    for (int i = 0; i < filter->source_count; i++)
        references[i] = reference_of(filter, reference, i);
    return ec_forecast_run(&filter->forecast, references, filter->source_count, filter->since_hop,
                           from, to);
}

/* ---- A hop ---- */

/* Adds the power of the newest frame under a Hann window, which is three taps along the bins. */
EC_WIDEST static void add_far_power(ec_banded_filter *filter, const float *spectrum) {
    const float hann_power = 3.0f / 8, scale = 1 / (16 * hann_power);
    const float *re = spectrum, *im = spectrum + filter->stft->fft.stride;
    const float *de_emphasis = filter->de_emphasis;
    float *power = filter->far_power;
    int last = filter->stft->fft.bins - 1;
    EC_INDEPENDENT for (int k = 1; k < last; k++) {
        float a = 2 * re[k] - re[k - 1] - re[k + 1], b = 2 * im[k] - im[k - 1] - im[k + 1];
        power[k] += scale * de_emphasis[k] * (a * a + b * b);
    }
}

/* Misalignment is the error over the reference's level. After a move that level must be of the
 * audio now under the filter, or the first steps are far too large in some bins. */
static void feed(ec_banded_source *source, const float *end) {
    ec_partitions *partitions = &source->partitions;
    int oldest = partitions->stale ? partitions->count - 1 : PROBED_LAG;
    ec_partitions_feed(partitions, end);
    for (int lag = oldest; lag > PROBED_LAG; lag--)
        ec_coherence_hear(&source->coherence, ec_partitions_spectrum(partitions, lag),
                          lag == oldest);
}

/* Returns the reference's power in this hop. */
static float predict(ec_banded_filter *filter, const ec_reference *reference, int at) {
    int hop = filter->stft->hop, span = hop / EC_BLOCK * EC_BLOCK;
    float power = 0;
    ec_zero(filter->sums, EC_PREDICTED_ROWS * filter->stft->fft.stride);
    ec_zero(filter->far_power, filter->stft->fft.stride);
    for (int i = 0; i < filter->source_count; i++) {
        ec_partitions *partitions = &filter->sources[i].partitions;
        const float *end = reference_of(filter, reference, i) + at;
        feed(&filter->sources[i], end);
        ec_partitions_predict(partitions, filter->sums);
        add_far_power(filter, ec_partitions_spectrum(partitions, 0));
        power += filter->vector->dot(end - span, end - span, span) / (float)span;
    }
    return power / (float)filter->channels;
}

EC_WIDEST static void subtract(ec_banded_filter *filter, const float *mic_end) {
    int hop = filter->stft->hop;
    float *restrict end = filter->samples + filter->stft->fft.size;
    ec_real_fft_inverse(&filter->stft->fft, filter->sums, filter->samples);
    ec_history_push(&filter->estimates, end - hop, hop);
    for (int i = -EC_ANALYSIS_HOPS * hop; i < 0; i++)
        end[i] = mic_end[i] - end[i];
    ec_stft_analyse(filter->stft, end, filter->error);
    ec_stft_analyse(filter->stft, mic_end, filter->mic);
}

EC_WIDEST static void find_step(ec_banded_filter *filter) {
    const ec_banded_filter *f = filter;
    int stride = f->stft->fft.stride;
    const float *error = f->error, *misalignment = f->sums + 2 * stride;
    float *usual = f->usual_power, *recent = f->recent_power, *peak = f->peak_power,
          *step = f->step;
    float usual_share = ec_share(f->hop_seconds, USUAL_POWER_SECONDS);
    float sharpness = f->kernel_sharpness, outlier = sharpness > 0 ? OUTLIER_POWER : FLT_MAX;
    float recent_share = 1 - f->sources[0].coherence.kept;
    EC_INDEPENDENT for (int k = 0; k < stride; k++) {
        float power = error[k] * error[k] + error[stride + k] * error[stride + k];
        float expected = misalignment[k] + usual[k] + EC_TINY_POWER;
        float kernel = ec_exp(-sharpness * power / expected);
        ec_follow(&usual[k], ec_min(power, outlier * expected), usual_share);
        ec_follow(&recent[k], power, recent_share);
        peak[k] = ec_max(power, usual[k]);
        float weight = kernel / (misalignment[k] + usual[k] + EC_TINY_POWER);
        step[k] = STEP * weight * error[k];
        step[stride + k] = STEP * weight * error[stride + k];
        step[2 * stride + k] = LEARNED_SHARE * weight;
    }
}

/* Writes `least`, the misalignment that a source's coherence with the error shows; NULL if none. */
EC_WIDEST static const float *find_misalignment(ec_banded_filter *filter,
                                                const ec_banded_source *source) {
    float *least = filter->least, *references = filter->step;
    int bins = filter->stft->fft.stride;
    if (!ec_coherence_echo_share(&source->coherence, least))
        return NULL;
    /* Against all sources: a faint copy of another channel must not seem to need a huge gain. */
    ec_zero(references, bins);
    for (int i = 0; i < filter->source_count; i++)
        for (int k = 0; k < bins; k++)
            references[k] += filter->sources[i].coherence.power[k];
    for (int k = 0; k < bins; k++)
        least[k] *= filter->recent_power[k] / references[k];
    return least;
}

static void widen(ec_banded_filter *filter) {
    filter->hops_since_widened = (filter->hops_since_widened + 1) % HOPS_PER_WIDENING;
    if (filter->hops_since_widened % HOPS_PER_RAISING != 0)
        return;
    float share = filter->hops_since_widened == 0
                      ? ec_share(HOPS_PER_WIDENING * filter->hop_seconds, WANDER_SECONDS)
                      : 0;
    for (int i = 0; i < filter->source_count; i++) {
        const float *least = find_misalignment(filter, &filter->sources[i]);
        if (least || share > 0)
            ec_partitions_widen(&filter->sources[i].partitions, share, least, filter->step);
    }
}

static void adapt(ec_banded_filter *filter) {
    find_step(filter);
    for (int i = 0; i < filter->source_count; i++) {
        ec_banded_source *source = &filter->sources[i];
        ec_partitions_correct(&source->partitions, filter->step);
        ec_partitions_constrain(&source->partitions);
        ec_coherence_update(&source->coherence,
                            ec_partitions_spectrum(&source->partitions, PROBED_LAG), filter->error,
                            filter->peak_power);
    }
    widen(filter);

    float gain = ec_levels_check_divergence(&filter->levels);
    filter->replaced = gain < 1;
    for (int i = 0; filter->replaced && i < filter->source_count; i++)
        ec_partitions_scale(&filter->sources[i].partitions, gain);
}

static ec_fit estimate_frame(ec_banded_filter *filter, const float *mic_end) {
    subtract(filter, mic_end);
    ec_fit fit = ec_band_limiter_run(&filter->limiter, filter->mic, filter->error, filter->limited);
    float per_bin = 1 / (float)filter->stft->fft.bins;
    return (ec_fit){fit.mic * per_bin, fit.cross * per_bin, fit.estimate * per_bin};
}

void ec_banded_filter_end_hop(ec_banded_filter *filter, const ec_reference *reference, int at,
                              const float *mic_end, ec_frame *frame) {
    int stride = filter->stft->fft.stride;
    float reference_power = predict(filter, reference, at);
    if (!(filter->vector->dot(filter->sums, filter->sums, 2 * stride) < ABSURD_POWER)) {
        for (int i = 0; i < filter->source_count; i++)
            forget(&filter->sources[i]);
        ec_zero(filter->sums, EC_PREDICTED_ROWS * stride);
    }
    ec_fit fit = estimate_frame(filter, mic_end);
    filter->since_hop = -at;

    bool held = filter->hops_to_hold > 0;
    filter->hops_to_hold -= held;
    if (!held)
        ec_levels_update(&filter->levels, reference_power, fit);
    filter->learned = !held && filter->levels.active;
    if (filter->learned)
        adapt(filter);
    if (filter->forecasts) {
        for (int i = 0; i < filter->source_count; i++)
            ec_forecast_add(&filter->forecast, i, &filter->sources[i].partitions);
        ec_forecast_finish(&filter->forecast);
    }
    *frame = (ec_frame){.mic = filter->mic,
                        .error = filter->limited,
                        .far_power = filter->far_power,
                        .echo_power = filter->sums + 3 * stride,
                        .misalignment_power = filter->sums + 2 * stride};
}

void ec_banded_filter_end_block(ec_banded_filter *filter, const float *mic, bool adapts) {
    const float *estimate = ec_history_next(&filter->estimates) + filter->since_hop - filter->lag;
    for (int i = 0; i < EC_BLOCK; i++) {
        filter->late_estimate[i] = estimate[i];
        filter->late_error[i] = mic[i - filter->lag] - estimate[i];
    }
    filter->since_hop += EC_BLOCK;
    if (!adapts)
        filter->hops_to_hold = EC_ANALYSIS_HOPS;
}

void ec_banded_filter_describe(const ec_banded_filter *filter, ec_filter_report *report) {
    *report = (ec_filter_report){.weights = filter->responses,
                                 .estimate = filter->late_estimate,
                                 .error = filter->late_error,
                                 .learned = filter->learned,
                                 .replaced = filter->replaced};
    ec_levels_describe(&filter->levels, report);
}
