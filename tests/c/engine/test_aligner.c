/* The aligner alone, against tones whose delayed form is known. */
#include "check.h"
#include "engine/delay/aligner.h"

enum { RATE = 16000, PAST = 8 * EC_BLOCK, BLOCKS = 200 };

static float tones(int channel, double time) {
    return (float)(sin(0.11 * time + channel) + 0.5 * sin(1.3 * time) + 0.3 * sin(2.1 * time));
}

static ec_arena make(ec_aligner *aligner, const ec_vector *vector) {
    ec_arena arena = {0};
    ec_setup setup = {.arena = &arena,
                      .vector = vector,
                      .rate = RATE,
                      .channels = 2,
                      .reference_past = PAST,
                      .second_past = PAST};
    *aligner = (ec_aligner){0};
    ec_aligner_init(aligner, &setup, 0.1f, 0);
    ec_arena_allocate(&arena);
    ec_aligner_init(aligner, &setup, 0.1f, 0);
    return arena;
}

/* Each block comes in two pieces. */
static void feed(ec_aligner *aligner) {
    for (int block = 0; block < BLOCKS; block++) {
        int cuts[] = {0, 1 + block % (EC_BLOCK - 1), EC_BLOCK};
        for (int piece = 0; piece < 2; piece++) {
            float played[2][EC_BLOCK];
            for (int channel = 0; channel < 2; channel++)
                for (int i = cuts[piece]; i < cuts[piece + 1]; i++)
                    played[channel][i - cuts[piece]] = tones(channel, block * EC_BLOCK + i);
            ec_aligner_feed(aligner, played, cuts[piece], cuts[piece + 1]);
        }
        ec_aligner_end_block(aligner);
    }
}

/* Over the past of a reference that should be `left` and `right` of the channels. */
static double worst_error(const float *end, double delay, float left, float right) {
    double worst = 0;
    for (int i = -PAST; i < 0; i++) {
        double time = BLOCKS * EC_BLOCK + i - delay;
        worst = worse(worst, fabs(end[i] - left * tones(0, time) - right * tones(1, time)));
    }
    return worst;
}

static void test_delay(const ec_vector *vector, double delay, bool jumps_afterwards) {
    ec_aligner aligner;
    ec_arena arena = make(&aligner, vector);
    ec_aligner_jump(&aligner, jumps_afterwards ? 500.5 : delay);
    feed(&aligner);
    if (jumps_afterwards)
        ec_aligner_jump(&aligner, delay);
    ec_reference reference = ec_aligner_reference(&aligner);
    double worst = worse(worst_error(reference.channels[0], delay, 1, 0),
                         worst_error(reference.channels[1], delay, 0, 1));
    CHECK(worst <= (delay == floor(delay) ? 0 : 2e-3), "%s, delay %g: off by %g", vector->name,
          delay, worst);
    CHECK(!reference.second, "a second reference that nobody asked for");
    ec_aligned_free(arena.base);
}

static void test_second_reference_and_limits(const ec_vector *vector) {
    ec_aligner aligner;
    ec_arena arena = make(&aligner, vector);
    ec_aligner_jump(&aligner, 100.25);
    ec_aligner_set_second(&aligner, 700);
    feed(&aligner);
    double worst = worst_error(ec_aligner_reference(&aligner).second, 800.25, 0.5f, 0.5f);
    CHECK(worst < 2e-3, "%s: the second reference is off by %g", vector->name, worst);

    ec_aligner_jump(&aligner, 1e9);
    CHECK(aligner.delay == 0.1 * RATE, "a jump too far ended at %g", aligner.delay);
    ec_aligner_nudge(&aligner, -1e9);
    CHECK(aligner.delay == 0, "a nudge too far back ended at %g", aligner.delay);
    ec_aligned_free(arena.base);
}

int main(void) {
    const double delays[] = {0, 1, 40, 40.5, 333.01, 1599.99, 1600};
    for (int isa = 0; tested_isa(isa); isa++) {
        const ec_vector *vector = ec_vector_find(tested_isa(isa));
        if (!vector)
            return EXIT_FAILURE;
        for (size_t i = 0; i < 2 * COUNT(delays); i++)
            test_delay(vector, delays[i / 2], i % 2);
        test_second_reference_and_limits(vector);
    }
    return finish_checks();
}
