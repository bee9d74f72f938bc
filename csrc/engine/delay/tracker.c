#include "engine/delay/tracker.h"

#include "engine/delay/path_state.h"

#define MOST_LEAD_SECONDS 0.5f  /* by which a late reference is still recognised */
#define HEALTHY_ERLE 2.5f       /* 4 dB: above it the delay cannot be wrong */
#define SETBACK 10.0f           /* a fall of the ERLE by 10 dB is a talker or a change, */
#define MOST_SETBACK_ERLE 30.0f /* unless 15 dB are left */
#define COMPLETE_ERLE 100.0f    /* 20 dB: above it no second echo is worth looking for */
#define USABLE_TAPS 0.7f        /* an echo that starts later in the filter loses its tail */
#define RIVAL_SHARE 0.5f        /* of the highest peak: a filter with one reference stays on it */
/* How long the finder must be sure before a path once found is given up. */
#define DOUBT_SECONDS 0.3f
#define FITTING_DOUBT_SECONDS 1.5f
#define REVIEW_SECONDS 0.1f
#define MISFIT_SECONDS 0.02f /* a loud estimate that is absent for this long is wrong */
#define JUMP_SECONDS 0.001f  /* a recall further than this was a jump, and not a correction */

void ec_delay_tracker_init(ec_delay_tracker *tracker, const ec_setup *setup, float delay) {
    tracker->error_lag = setup->error_lag * EC_BLOCK;
    tracker->taps = setup->taps;
    tracker->channels = setup->channels;
    tracker->takes_second_echo = setup->second_taps > 0;
    tracker->block_seconds = EC_BLOCK / setup->rate;
    ec_delay_finder_init(&tracker->finder, setup, MOST_LEAD_SECONDS, EC_MAX_DELAY_SECONDS);
    ec_search_init(&tracker->search, setup);
    ec_second_echo_init(&tracker->second, setup);
    ec_path_memory_init(&tracker->memory, setup);
    ec_jump_guard_init(&tracker->guard, setup);
    ec_trial_init(&tracker->trial, setup);
    int past =
        ec_max_int(ec_trial_past(&tracker->trial), ec_whitening_span(&tracker->finder.whitening));
    ec_placement_init(&tracker->placement, setup, delay, past);
    ec_history_init(&tracker->mic, setup->arena, past, EC_BLOCK);
    ec_history_init(&tracker->error, setup->arena, past, EC_BLOCK);
}

static void note(ec_delay_tracker *tracker, ec_path_event event) {
    tracker->state = ec_path_state_after(tracker->state, event);
}

static bool path_holds(const ec_delay_tracker *tracker, const ec_fit *fit) {
    return ec_path_is_held(tracker->state) && ec_fit_holds(fit);
}

static bool covers(const ec_delay_tracker *tracker, const ec_sighting *echo, float share) {
    return ec_placement_covers(&tracker->placement, echo->delay, share);
}

/* After the echo has jumped, evidence of where it was only misleads. */
static void end_inquiries(ec_delay_tracker *tracker) {
    note(tracker, EC_TRIAL_ENDED);
    ec_search_interrupt(&tracker->search, &tracker->finder);
}

/* ---- The remembered path ---- */

static void restore(ec_delay_tracker *tracker, double delay, float gain, float error_share) {
    tracker->change.restored = tracker->memory.weights;
    tracker->change.gain = gain;
    tracker->change.error_share = error_share;
    ec_placement_recall(&tracker->placement, delay, tracker->memory.peak, &tracker->change);
}

static void adopt_inherited_path(ec_delay_tracker *tracker) {
    if (tracker->memory.inherited) {
        ec_drift_presume(&tracker->placement.drift, tracker->inherited_drift);
        ec_jump_guard_relax(&tracker->guard);
    }
    ec_path_memory_adopt(&tracker->memory);
    note(tracker, EC_ECHO_MODELLED);
}

/* The filter has found the echo by itself, so a path from an earlier call is of no more use. */
static void lock(ec_delay_tracker *tracker) {
    if (tracker->memory.inherited) {
        ec_path_memory_forget(&tracker->memory);
        ec_jump_guard_relax(&tracker->guard);
    }
    note(tracker, EC_ECHO_MODELLED);
}

static void begin_trial(ec_delay_tracker *tracker, float delay) {
    if (ec_path_memory_has_path(&tracker->memory) && !ec_path_is_on_trial(tracker->state) &&
        ec_trial_begin(&tracker->trial, &tracker->memory,
                       (int)fmin(delay, tracker->placement.aligner.max_delay)))
        note(tracker, EC_TRIAL_BEGAN);
}

static void continue_trial(ec_delay_tracker *tracker, const ec_trial_input *signals) {
    ec_recalled_path path;
    ec_trial_verdict verdict = ec_trial_continue(&tracker->trial, signals, &path);
    if (verdict == EC_TRIAL_FAILED)
        note(tracker, EC_TRIAL_ENDED);
    if (verdict != EC_TRIAL_WON)
        return;
    float was = tracker->placement.echo_delay;
    restore(tracker, path.delay, path.gain, path.error_share);
    float jump = fabsf(tracker->placement.echo_delay - was) / EC_BLOCK * tracker->block_seconds;
    if (jump > JUMP_SECONDS && !tracker->memory.inherited)
        ec_jump_guard_alert(&tracker->guard, true);
    end_inquiries(tracker);
    adopt_inherited_path(tracker);
}

/* A saved path that fits is restored again, now with what it is seen to leave. One that does not
 * makes way for a cold start, and waits for a trial at the finder's delay. */
static void judge_presumed_path(ec_delay_tracker *tracker, const ec_fit *fit, bool healthy) {
    const ec_sighting *echo = &tracker->finder.findings.echo;
    /* The taps before the peak are mostly noise, and sound first. */
    float patience =
        MISFIT_SECONDS + (float)tracker->memory.peak / EC_BLOCK * tracker->block_seconds;
    bool sighted = echo->deviations > 0, reviewed = tracker->seconds_since_review > REVIEW_SECONDS;
    if (reviewed || (sighted && (healthy || (covers(tracker, echo, 1) && ec_fit_is_close(fit))))) {
        restore(tracker, tracker->placement.aligner.delay, 1, ec_min(1 / ec_fit_erle(fit), 1));
        adopt_inherited_path(tracker);
    } else if (sighted || tracker->guard.misfit_seconds > patience) {
        tracker->change.cleared = true;
        ec_placement_start_over(&tracker->placement, &tracker->change);
        note(tracker, EC_PATH_DISOWNED);
    }
}

/* ---- The finder's sightings ---- */

static void place_second_echo(ec_delay_tracker *tracker, float delay) {
    if (tracker->takes_second_echo)
        ec_placement_set_second(&tracker->placement, tracker->second.present ? delay : -1,
                                &tracker->change);
}

static void drop_second_echo(ec_delay_tracker *tracker) {
    if (!tracker->second.present)
        return;
    ec_second_echo_forget(&tracker->second);
    place_second_echo(tracker, -1);
}

static void follow_echo(ec_delay_tracker *tracker, const ec_fit *fit, const ec_sighting *echo) {
    bool holds = path_holds(tracker, fit), found = ec_echo_found(tracker->state);
    bool covered = covers(tracker, echo, 1);
    if (holds &&
        ec_second_echo_is_at(&tracker->second, echo->delay - tracker->placement.echo_delay))
        return;
    /* In noise the filter may never show any ERLE, although it has the echo. */
    if (!found && covered && ec_fit_is_close(fit) && ec_sighting_is_sure(echo, DOUBT_SECONDS))
        lock(tracker);
    /* On a held vowel a path seems to fit a pitch period off. A trial is safe, so it decides. */
    begin_trial(tracker, echo->delay);

    /* Two voices can correlate for a moment, so a path once found is not given up lightly. */
    float doubt = holds ? FITTING_DOUBT_SECONDS : found ? DOUBT_SECONDS : 0;
    if ((holds && covered) || !ec_sighting_is_sure(echo, doubt))
        return;
    if (!covered)
        drop_second_echo(tracker);
    ec_placement_frame_echo(&tracker->placement, echo->delay, &tracker->change);
    if (!covered || !(found || ec_fit_is_close(fit))) {
        tracker->change.echo_expected = true;
        note(tracker, EC_ECHO_HEARD);
    }
}

/* A far end may send our own talker back while its echo goes on, so a path that holds stays. */
static bool reference_is_late(const ec_delay_tracker *tracker) {
    return ec_sighting_is_sure(&tracker->finder.findings.lead, 0) &&
           !(tracker->confirmed && ec_path_is_held(tracker->state));
}

/* A voice can be predicted from its own past, and the filter must not cancel the talker so. */
static void disown_path(ec_delay_tracker *tracker) {
    tracker->change.cleared = true;
    ec_jump_guard_relax(&tracker->guard);
    if (!tracker->confirmed && !tracker->memory.inherited)
        ec_path_memory_forget(&tracker->memory);
    drop_second_echo(tracker);
    note(tracker, EC_PATH_DISOWNED);
}

/* Of two echoes the filter keeps the one that it has, whichever is the louder just now. */
static bool keeps_lower_peak(const ec_delay_tracker *tracker, const ec_fit *fit) {
    const ec_findings *found = &tracker->finder.findings;
    float least = tracker->takes_second_echo ? 0 : RIVAL_SHARE * found->echo.deviations;
    return (path_holds(tracker, fit) || tracker->state == EC_PATH_ACQUIRING) &&
           found->second.deviations > least && covers(tracker, &found->second, USABLE_TAPS) &&
           !covers(tracker, &found->echo, USABLE_TAPS);
}

static void follow_findings(ec_delay_tracker *tracker, const ec_fit *fit) {
    const ec_findings *found = &tracker->finder.findings;
    float seconds = found->far_sounded ? tracker->finder.whitening.hop_seconds : 0;
    bool heard = ec_sighting_is_sure(&found->echo, 0) || ec_sighting_is_sure(&found->lead, 0);
    tracker->unheard_seconds = heard ? 0 : tracker->unheard_seconds + seconds;
    if (reference_is_late(tracker))
        disown_path(tracker);
    if (found->lead.deviations > 0)
        return;

    bool swapped = keeps_lower_peak(tracker, fit);
    const ec_sighting *echo = swapped ? &found->second : &found->echo;
    const ec_sighting *other = swapped ? &found->echo : &found->second;
    if (!echo->fresh)
        return;
    if (ec_sighting_is_sure(echo, DOUBT_SECONDS) && covers(tracker, echo, 1)) {
        tracker->confirmed = true;
        bool outside = other->deviations > 0 && !covers(tracker, other, USABLE_TAPS);
        if (ec_second_echo_update(&tracker->second, echo->delay, outside ? other : NULL, seconds))
            place_second_echo(tracker, other->delay);
    }
    /* A second reference can keep the filter healthy after the first echo has gone. */
    bool troubled = ec_search_is_urgent(&tracker->search) ||
                    (tracker->second.present && tracker->state == EC_PATH_LOST);
    if (troubled && (!ec_path_is_on_trial(tracker->state) || tracker->state == EC_PATH_TRYING))
        follow_echo(tracker, fit, echo);
}

/* ---- Each block ---- */

static void judge_path(ec_delay_tracker *tracker, const ec_filter_report *filter, bool healthy) {
    /* Weights that were just cut to fit do fit, which says nothing about where the echo is. */
    if (ec_path_memory_outlasts_filter(&tracker->memory) ||
        (filter->replaced && !healthy && ec_path_memory_has_path(&tracker->memory)))
        note(tracker, EC_PATH_DROPPED);
    else if (healthy && ec_echo_found(tracker->state))
        note(tracker, EC_ECHO_MODELLED);
}

static void guard_against_jumps(ec_delay_tracker *tracker, const ec_filter_report *filter,
                                const ec_trial_input *signals) {
    ec_jump_guard_input input = {
        .mic = signals->mic - EC_BLOCK,
        .late_mic = signals->mic - EC_BLOCK - tracker->error_lag,
        .late_error = signals->error - EC_BLOCK,
        .echo_gain = tracker->memory.inherited
                         ? (float)tracker->channels * tracker->memory.energy
                         : filter->estimate_level / (filter->reference_level + EC_TINY_POWER),
        .estimate_level = filter->estimate_level};
    for (int channel = 0; channel < tracker->channels; channel++)
        input.played[channel] = signals->played[channel] - EC_BLOCK;
    ec_jump_guard_update(&tracker->guard, &input);
}

static void direct_search(ec_delay_tracker *tracker, const ec_filter_report *filter, bool healthy) {
    float erle = ec_fit_erle(&filter->fit);
    ec_search_input input = {
        .healthy = healthy && tracker->guard.misfit_seconds == 0 &&
                   erle > ec_min(tracker->memory.quality / SETBACK, MOST_SETBACK_ERLE),
        .path_holds = path_holds(tracker, &filter->fit),
        .far_active = filter->far_active,
        .wants_survey = tracker->second.present || erle < COMPLETE_ERLE,
        .unconfirmed = !tracker->confirmed,
        .echo_delay = tracker->placement.echo_delay};
    if (ec_search_update(&tracker->search, &tracker->finder, &input))
        ec_trial_forget_failures(&tracker->trial);
}

static void track(ec_delay_tracker *tracker, const ec_filter_report *filter,
                  const ec_trial_input *signals, bool has_findings) {
    bool healthy = ec_fit_erle(&filter->fit) > HEALTHY_ERLE && !reference_is_late(tracker);
    bool informative = healthy && filter->learned;
    guard_against_jumps(tracker, filter, signals);
    if (ec_path_is_on_trial(tracker->state)) {
        continue_trial(tracker, signals);
        if (tracker->change.restored)
            return;
    } else {
        ec_trial_rest(&tracker->trial);
        if (!reference_is_late(tracker))
            ec_path_memory_watch(&tracker->memory, filter);
    }
    judge_path(tracker, filter, healthy);
    tracker->seconds_since_review += informative ? tracker->block_seconds : 0;
    tracker->unheard_seconds = healthy ? 0 : tracker->unheard_seconds;
    if (tracker->state == EC_PATH_PRESUMED) {
        judge_presumed_path(tracker, &filter->fit, healthy);
        if (tracker->change.restored)
            return;
    }
    if (has_findings) {
        follow_findings(tracker, &filter->fit);
    } else if (tracker->seconds_since_review > REVIEW_SECONDS) {
        tracker->seconds_since_review = 0;
        if (!ec_echo_found(tracker->state))
            lock(tracker);
        ec_placement_frame_weights(&tracker->placement, filter->weights, &tracker->change);
    }
    direct_search(tracker, filter, healthy);
}

ec_path_change ec_delay_tracker_end_block(ec_delay_tracker *tracker, const ec_filter_report *filter,
                                          const float *mic, bool audible) {
    tracker->change = (ec_path_change){0};
    ec_aligner_end_block(&tracker->placement.aligner);
    ec_history_push(&tracker->mic, mic, EC_BLOCK);
    ec_history_push(&tracker->error, audible ? filter->error : mic, EC_BLOCK);
    ec_trial_input signals = {.mic = ec_history_next(&tracker->mic),
                              .error = ec_history_next(&tracker->error)};
    for (int channel = 0; channel < tracker->channels; channel++)
        signals.played[channel] = ec_aligner_played(&tracker->placement.aligner, channel);
    bool has_findings =
        ec_delay_finder_update(&tracker->finder, audible ? signals.mic : NULL, signals.played);

    bool informative = audible && filter->learned && tracker->search.seconds_in_trouble == 0 &&
                       ec_echo_found(tracker->state);
    ec_drift_update(&tracker->placement.drift, &tracker->placement.aligner, filter->weights,
                    informative);
    if (tracker->announced_jump != 0) {
        ec_placement_carry(&tracker->placement,
                           tracker->placement.aligner.delay + tracker->announced_jump,
                           &tracker->change);
        end_inquiries(tracker);
    } else if (audible) {
        track(tracker, filter, &signals, has_findings);
    }
    tracker->announced_jump = 0;
    return tracker->change;
}

void ec_delay_tracker_describe(const ec_delay_tracker *tracker, ec_delay_report *report) {
    const ec_findings *found = &tracker->finder.findings;
    bool late = reference_is_late(tracker);
    *report = (ec_delay_report){
        .state = tracker->state,
        .echo_delay = tracker->placement.echo_delay,
        .second_delay = tracker->second.present
                            ? ec_max(tracker->placement.echo_delay + tracker->second.offset, 0)
                            : -1,
        .drift = tracker->placement.drift.rate,
        .sounding = ec_delay_finder_hears_far_end(&tracker->finder),
        .searching = tracker->search.mode == EC_SEARCH_SEEKING,
        .sure_seconds = late ? -EC_CONFIRMING_SECONDS : found->echo.sure_seconds,
        .clarity = late ? 1 : found->clarity,
        .unheard_seconds = tracker->unheard_seconds,
        .echo_foretold = ec_jump_guard_foretells_echo(&tracker->guard),
        .reference_late = late};
}

void ec_delay_tracker_save(const ec_delay_tracker *tracker, const ec_filter_report *filter,
                           ec_saved_path *path) {
    const ec_path_memory *memory = &tracker->memory;
    const ec_placement *placement = &tracker->placement;
    bool holds = path_holds(tracker, &filter->fit);
    double remembered_delay = fmax(placement->echo_delay - (float)memory->peak, 0);
    *path = (ec_saved_path){
        .weights = holds ? filter->weights : memory->weights,
        .channels = tracker->channels,
        .taps = tracker->taps,
        .delay = holds || tracker->state == EC_PATH_PRESUMED ? placement->aligner.delay
                                                             : remembered_delay,
        .drift = memory->inherited ? tracker->inherited_drift : placement->drift.rate,
        .erle = holds ? ec_max(memory->quality, HEALTHY_ERLE) : memory->quality};
}

ec_path_change ec_delay_tracker_load(ec_delay_tracker *tracker, const ec_saved_path *path) {
    tracker->change = (ec_path_change){0};
    if (path->erle > 0) {
        ec_path_memory_inherit(&tracker->memory, path);
        ec_jump_guard_alert(&tracker->guard, false);
        tracker->inherited_drift = path->drift;
        tracker->state = EC_PATH_PRESUMED;
        restore(tracker, path->delay, 1, 1 / path->erle);
        tracker->change.presumed = true;
    }
    return tracker->change;
}

ec_path_change ec_delay_tracker_rewind(ec_delay_tracker *tracker) {
    ec_aligner_clear(&tracker->placement.aligner);
    ec_drift_rewind(&tracker->placement.drift, &tracker->placement.aligner);
    ec_delay_finder_clear(&tracker->finder);
    end_inquiries(tracker);
    ec_history_clear(&tracker->mic);
    ec_history_clear(&tracker->error);
    return (ec_path_change){.rewound = true};
}
