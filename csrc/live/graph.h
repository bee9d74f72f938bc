/* Serves the sound card's callbacks from streams in PipeWire's own graph. The program loads
 * PipeWire's library if it is there, so the build needs neither that nor its headers. */
#ifndef EC_GRAPH_H
#define EC_GRAPH_H

#include <stdbool.h>
#include <stddef.h>

/* cffi: begin */

typedef struct {
    void *stream; /* a pw_stream of interleaved floats, and three of its functions */
    void *(*dequeue_buffer)(void *stream);
    int (*queue_buffer)(void *stream, void *buffer);
    int (*get_time_n)(void *stream, void *time, size_t size);
    unsigned channels;
    bool output;
    /* A callback of duplex.h, and an ec_duplex that is `in_step`. */
    int (*callback)(const void *, void *, unsigned long, const void *, unsigned long, void *);
    void *duplex;
} ec_graph_port;

/* The stream's `process` event, with an ec_graph_port as its data. */
void ec_graph_process(void *port);

/* cffi: end */

#endif
