/* The real FFT and the correlator against plain sums, and short-time spectra there and back. */
#include "check.h"
#include "dsp/correlator.h"
#include "dsp/stft.h"

static const double TWO_PI = 6.283185307179586;

static void test_fft(const ec_vector *vector, int size) {
    ec_real_fft fft;
    ec_arena arena = {0};
    ec_real_fft_init(&fft, &arena, vector, size);
    ec_arena_allocate(&arena);
    ec_real_fft_init(&fft, &arena, vector, size);
    float *frame = allocate((size_t)size, sizeof(float)),
          *back = allocate((size_t)size, sizeof(float));
    float *spectrum = allocate(2 * (size_t)fft.stride, sizeof(float));
    uint64_t seed = (uint64_t)size;
    for (int n = 0; n < size; n++)
        frame[n] = random_noise(&seed);

    ec_real_fft_forward(&fft, frame, spectrum);
    double worst = 0;
    for (int k = size / 2; k >= 0; k -= 1 + k / 64) {
        double re = 0, im = 0;
        for (int n = 0; n < size; n++) {
            re += frame[n] * cos(TWO_PI * k * n / size) / sqrt(size);
            im -= frame[n] * sin(TWO_PI * k * n / size) / sqrt(size);
        }
        worst = worse(worst, hypot(re - spectrum[k], im - spectrum[fft.stride + k]));
    }
    CHECK(worst < 1e-5, "%s, size %d: a bin is off by %g", vector->name, size, worst);

    ec_real_fft_inverse(&fft, spectrum, back);
    worst = 0;
    for (int n = 0; n < size; n++)
        worst = worse(worst, fabs(back[n] - frame[n]));
    CHECK(worst < 1e-5, "%s, size %d: a sample is off by %g", vector->name, size, worst);
    free(frame), free(back), free(spectrum), free(arena.base);
}

static void test_correlator(const ec_vector *vector, int least_span, int count, int length) {
    ec_correlator correlator;
    ec_arena arena = {0};
    ec_correlator_init(&correlator, &arena, vector, least_span);
    ec_arena_allocate(&arena);
    ec_correlator_init(&correlator, &arena, vector, least_span);
    float *taps = allocate((size_t)length, sizeof(float)),
          *samples = allocate((size_t)(count + length - 1), sizeof(float)),
          *out = allocate((size_t)count, sizeof(float));
    uint64_t seed = (uint64_t)length;
    for (int n = 0; n < count + length - 1; n++) {
        taps[n % length] = random_noise(&seed);
        samples[n] = random_noise(&seed);
        out[n % count] = 1;
    }
    ec_correlator_add(&correlator, out, count, taps, length, samples);
    double worst = 0;
    for (int i = 0; i < count; i++) {
        double sum = 1;
        for (int k = 0; k < length; k++)
            sum += (double)taps[k] * samples[i + k];
        worst = worse(worst, fabs(sum - out[i]) / sqrt(length));
    }
    CHECK(worst < 1e-5 && correlator.span >= least_span, "%s, %d of %d taps: off by %g",
          vector->name, count, length, worst);
    free(taps), free(samples), free(out), free(arena.base);
}

static void test_stft(const ec_vector *vector, int rate) {
    enum { HOPS = 60 };
    ec_stft stft;
    ec_arena arena = {0};
    ec_stft_init(&stft, &arena, vector, rate);
    ec_arena_allocate(&arena);
    ec_stft_init(&stft, &arena, vector, rate);
    int hop = stft.hop, stride = stft.fft.stride;
    CHECK(hop <= rate / 100 && hop > rate / 125, "%d Hz: a hop of %d", rate, hop);

    float *samples = allocate((size_t)(HOPS * hop), sizeof(float));
    float *spectrum = allocate(2 * (size_t)stride, sizeof(float));
    uint64_t seed = (uint64_t)rate;
    double variance = 0, power = 0, worst = 0;
    for (int n = 0; n < HOPS * hop; n++) {
        samples[n] = random_noise(&seed);
        variance += samples[n] * samples[n] / (HOPS * hop);
    }
    for (int frame = EC_ANALYSIS_HOPS; frame <= HOPS; frame++) {
        ec_stft_analyse(&stft, samples + frame * hop, spectrum);
        for (int k = 0; k < 2 * stride; k++)
            power += spectrum[k] * spectrum[k] / stft.fft.bins / (HOPS - EC_ANALYSIS_HOPS + 1);
        ec_stft_synthesise(&stft, spectrum);
        for (int i = 0; frame > EC_ANALYSIS_HOPS && i < hop; i++)
            worst = worse(worst, fabs(stft.output[i] - samples[(frame - 2) * hop + i]));
    }
    CHECK(worst < 1e-5, "%s, %d Hz: a sample is off by %g", vector->name, rate, worst);
    CHECK(fabs(power / variance - 1) < 0.05, "%d Hz: power %g of %g", rate, power, variance);
    free(samples), free(spectrum), free(arena.base);
}

int main(void) {
    static const int SIZES[] = {16, 32, 48, 80, 128, 256, 320, 432, 640, 800, 1024, 1728, 1920};
    static const int RATES[] = {8000, 9599, 11025, 16000, 28000, 44100, 96000};
    for (int index = 0; tested_isa(index); index++) {
        const ec_vector *vector = ec_vector_find(tested_isa(index));
        for (size_t i = 0; i < COUNT(SIZES); i++)
            test_fft(vector, SIZES[i]);
        for (size_t i = 0; i < COUNT(RATES); i++)
            test_stft(vector, RATES[i]);
        for (int length = 1; length < 3000; length = 3 * length + 1) {
            test_correlator(vector, 128, 128, length);
            test_correlator(vector, 704, 32, length);
            test_correlator(vector, 704, 704, length);
        }
    }
    return finish_checks();
}
