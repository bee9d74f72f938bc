/* What the stages tell each other. A stage fills its report, and the wiring hands it on. */
#ifndef EC_REPORTS_H
#define EC_REPORTS_H

#include "engine/setup.h"

/* ---- The filter ---- */

/* Running means of the products of the microphone and an estimate of its echo. */
typedef struct {
    float mic, cross, estimate;
} ec_fit;

static inline void ec_fit_follow(ec_fit *mean, ec_fit now, float share) {
    ec_follow(&mean->mic, now.mic, share);
    ec_follow(&mean->cross, now.cross, share);
    ec_follow(&mean->estimate, now.estimate, share);
}

static inline float ec_fit_error(const ec_fit *fit) {
    return ec_max(fit->mic - 2 * fit->cross + fit->estimate, 1e-6f * fit->mic) + EC_TINY_POWER;
}

/* Microphone over error power. */
static inline float ec_fit_erle(const ec_fit *fit) { return fit->mic / ec_fit_error(fit); }

/* The estimate's least-squares gain. It tends to 1 while the estimate is under `chance_share` of
 * the microphone, since beside a talker the cross term is mostly chance. */
static inline float ec_fit_gain(const ec_fit *fit, float chance_share) {
    float chance = chance_share * fit->mic + EC_TINY_POWER;
    return (fit->cross + chance) / (fit->estimate + chance);
}

/* Whether most of the estimate is in the microphone, however small a part of it. */
static inline bool ec_fit_holds(const ec_fit *fit) { return fit->cross > 0.5f * fit->estimate; }

/* Whether the estimate is really in the microphone; unlike the ERLE, this holds in double talk. */
static inline bool ec_fit_is_close(const ec_fit *fit) {
    return fit->cross > 0.7f * fit->estimate && fit->estimate > 0.03f * fit->mic;
}

/* Valid after each block. A filter that works less often repeats its last values. */
typedef struct {
    const float *weights;          /* [channel][taps], oldest tap first */
    const float *estimate, *error; /* a block of each, the setup's `error_lag` blocks late */
    bool far_active;               /* the far end is making an echo worth learning from */
    bool learned;                  /* the weights are adapting */
    bool replaced; /* in this block they were shrunk or swapped, rather than adapted */
    ec_fit fit;    /* over the last 0.2 s in which the far end was active */
    float reference_level, mic_level, estimate_level; /* powers, over seconds of such moments */
    float volume; /* the share of a time-domain estimate that is safe to subtract */
} ec_filter_report;

/* The filter's view of a hop, in the spectra and powers of dsp/stft.h. */
typedef struct {
    const float *mic, *error;
    const float *far_power;          /* of the aligned far end */
    const float *echo_power;         /* as the filter predicts it, blind to phase */
    const float *misalignment_power; /* the echo that the filter expects to have missed */
} ec_frame;

/* ---- The delay ---- */

/* The aligned far end. Each pointer is at a block's first sample, with the setup's
 * `reference_past` samples before it. */
typedef struct {
    const float *channels[EC_MAX_CHANNELS];
    const float *second; /* their mix, lined up with a second echo; NULL while there is none */
} ec_reference;

/* What is known of the echo path. docs/engine.md has the transitions. */
typedef enum {
    EC_PATH_UNKNOWN,   /* no echo has been heard */
    EC_PATH_PRESUMED,  /* the filter runs a saved path that nothing has borne out yet */
    EC_PATH_TRYING,    /* the remembered path is tried on the first echo heard */
    EC_PATH_ACQUIRING, /* the finder hears one, which the filter has yet to model */
    EC_PATH_LOCKED,    /* the filter models it */
    EC_PATH_CHECKING,  /* locked, while the remembered path is tried at another delay */
    EC_PATH_LOST,      /* the filter has given up the path that it had */
    EC_PATH_RECALLING, /* lost, while the remembered path is tried */
} ec_path_state;

static inline bool ec_echo_found(ec_path_state state) { return state >= EC_PATH_LOCKED; }

static inline bool ec_path_is_held(ec_path_state state) {
    return state == EC_PATH_LOCKED || state == EC_PATH_CHECKING;
}

typedef struct {
    ec_path_state state;
    float echo_delay;   /* of the strongest reflection, in samples */
    float second_delay; /* likewise of an echo outside the filter's reach; negative without one */
    float drift;        /* seconds of delay gained per second */
    bool sounding;      /* the far end, before alignment, is more than a pause */
    bool searching;
    float sure_seconds; /* for which the finder's peak has led; negative while that is too short */
    float clarity;      /* that peak over the usual one */
    float
        unheard_seconds; /* of far-end sound that the finder has searched without finding an echo */
    bool echo_foretold;  /* the microphone is most likely an echo that has just jumped */
    bool reference_late; /* the microphone leads the reference, so what they share is no echo */
} ec_delay_report;

/* An echo path that outlives the call. */
typedef struct {
    const void *weights; /* floats, perhaps unaligned, laid out as in the filter's report */
    int channels, taps;
    double delay; /* of the newest tap, in samples */
    float drift;
    float erle; /* that the weights reached; 0 if there is no path */
} ec_saved_path;

/* What the filter must do before the next block, in this order. All zero when nothing changed. */
typedef struct {
    bool rewound;          /* the audio starts over: forget the signals, keep the weights */
    bool cleared;          /* what the weights model is no echo: zero them */
    const float *restored; /* take these weights, laid out as in the filter's report, */
    float gain;            /* times this; */
    float error_share;     /* they are known to leave this share of the microphone's power */
    bool presumed;  /* unless this is set: then the delay stage judges them, and the filter waits */
    bool realigned; /* the reference's past was rendered anew, */
    int shift;      /* and the weights move this many taps earlier */
    bool second_changed; /* the second reference came, went or moved: start its weights anew */
    bool echo_expected;  /* there is an echo within reach that the weights do not yet model */
} ec_path_change;

/* ---- The linear stages together ---- */

/* A stretch of samples inside one block. */
typedef struct {
    float heard[EC_BLOCK]; /* the conditioned microphone */
    float error[EC_BLOCK]; /* less the echo, unless a suppressor takes the banded filter's frames */
    bool ended_hop;
    ec_frame frame; /* of that hop, valid until the next stretch */
} ec_linear_output;

typedef struct {
    ec_filter_report filter;
    ec_delay_report delay;
    bool muted;    /* the microphone's last block was digital silence */
    bool disabled; /* a modem has asked for a transparent line */
} ec_linear_report;

#endif
