#include "live/graph.h"

#include <stdint.h>

/* The leading fields of PipeWire's structures, which its stable ABI fixes. */
typedef struct {
    uint32_t offset, size;
    int32_t stride, flags;
} spa_chunk;

typedef struct {
    uint32_t type, flags;
    int64_t descriptor;
    uint32_t map_offset, capacity;
    void *bytes;
    spa_chunk *chunk;
} spa_data;

typedef struct {
    uint32_t meta_count, data_count;
    void *metas;
    spa_data *datas;
} spa_buffer;

typedef struct {
    spa_buffer *buffer;
    void *user_data;
    uint64_t size, requested_frames;
} pw_buffer;

typedef struct {
    int64_t cycle_start_ns;
    uint64_t others[4];
} pw_time;

static uint32_t at_most(uint64_t value, uint32_t limit) {
    return value < limit ? (uint32_t)value : limit;
}

void ec_graph_process(void *data) {
    const ec_graph_port *port = data;
    pw_buffer *buffer = port->dequeue_buffer(port->stream);
    if (!buffer)
        return;
    pw_time time = {0};
    port->get_time_n(port->stream, &time, sizeof time);
    const double now = 1e-9 * (double)time.cycle_start_ns;
    const uint32_t stride = port->channels * (uint32_t)sizeof(float);
    const spa_data *audio = buffer->buffer->datas;
    if (audio->bytes && port->output) {
        const uint32_t frames = at_most(buffer->requested_frames, audio->capacity / stride);
        port->callback(NULL, audio->bytes, frames, &now, 0, port->duplex);
        *audio->chunk = (spa_chunk){.size = frames * stride, .stride = (int32_t)stride};
    } else if (audio->bytes) {
        const uint32_t offset = at_most(audio->chunk->offset, audio->capacity);
        const uint32_t frames = at_most(audio->chunk->size, audio->capacity - offset) / stride;
        port->callback((const char *)audio->bytes + offset, NULL, frames, &now, 0, port->duplex);
    }
    port->queue_buffer(port->stream, buffer);
}
