#include "live/relay.h"

#include <math.h>
#include <string.h>

static const double WINDOW_S = 1.0;
/* Beyond this a backlog hurts a conversation more than one skip does. */
static const double PATIENCE_S = 0.15;
/* -50 dBFS: a block that peaks below it is a pause. */
static const float PAUSE_PEAK = 0.003f;

/* Returns true when the window is complete. The next call begins a new one. */
static bool observe(ec_relay *relay, size_t spare, size_t frames) {
    if (relay->elapsed == 0 || spare < relay->least_spare)
        relay->least_spare = spare;
    relay->elapsed += frames;
    if (relay->elapsed < relay->window)
        return false;
    relay->elapsed = 0;
    return true;
}

void ec_relay_init(ec_relay *relay, int sample_rate, size_t buffer_frames) {
    /* Whoever asks for a larger buffer expects later callbacks, so the cushion grows with it. */
    *relay = (ec_relay){.window = (size_t)(WINDOW_S * sample_rate),
                        .cushion = buffer_frames / 2,
                        .patience = (size_t)(PATIENCE_S * sample_rate)};
}

static void stop(ec_relay *relay) {
    relay->flowing = false;
    relay->excess = relay->elapsed = 0;
}

void ec_relay_restart(ec_relay *relay, ec_ring *ring) {
    ec_ring_read(ring, NULL, ec_ring_count(ring));
    stop(relay);
}

static bool is_pause(const float *samples, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (fabsf(samples[i]) > PAUSE_PEAK)
            return false;
    return true;
}

bool ec_relay_read(ec_relay *relay, ec_ring *ring, float *frames, size_t count) {
    const size_t samples = count * ring->channels;
    const size_t waiting = ec_ring_count(ring);
    if (waiting < count + (relay->flowing ? 0 : relay->cushion)) {
        const bool gap = relay->flowing;
        stop(relay);
        memset(frames, 0, samples * sizeof(float));
        return gap;
    }
    relay->flowing = true;
    if (observe(relay, waiting - count, count)) {
        const size_t spare = relay->least_spare;
        relay->excess = spare > 2 * relay->cushion ? spare - relay->cushion : 0;
    }
    if (relay->excess > relay->patience) {
        ec_ring_read(ring, NULL, relay->excess);
        relay->excess = 0;
    }
    ec_ring_read(ring, frames, count);
    while (relay->excess >= count && ec_ring_count(ring) >= count && is_pause(frames, samples)) {
        ec_ring_read(ring, frames, count);
        relay->excess -= count;
        relay->elapsed = 0;
    }
    return false;
}
