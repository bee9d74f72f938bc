/* Passes audio from one device to another whose clock differs, and keeps the queue between them
 * short. Callbacks jitter by far more than clocks drift, so it acts only on what the queue did
 * throughout a window. */
#ifndef EC_RELAY_H
#define EC_RELAY_H

#include "dsp/ring.h"

/* All in frames. */
typedef struct {
    size_t window, elapsed;
    size_t least_spare; /* left in the queue since the window began */
    size_t cushion;     /* kept in hand against jitter */
    size_t patience;    /* excess that may wait for a pause */
    size_t excess;      /* still to be skipped */
    bool flowing;
} ec_relay;

void ec_relay_init(ec_relay *relay, int sample_rate, size_t buffer_frames);

/* Drops all that waits in `ring`. The gap that follows is not reported. */
void ec_relay_restart(ec_relay *relay, ec_ring *ring);

/* Fills `frames` from `ring`, with silence where it has run dry, and returns true if it has
 * just done so. Samples are never changed; a backlog is shed by shortening pauses. */
bool ec_relay_read(ec_relay *relay, ec_ring *ring, float *frames, size_t count);

#endif
