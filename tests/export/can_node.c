/* Takes frames and gives their results. After a whole sample it takes an output, and gives both back. */

#include <stdio.h>

#include "cellgauge_frames.h"

int main(void)
{
    cellgauge_receiver receiver;
    cellgauge_frame frame;
    cellgauge_receiver_init(&receiver);
    for (uint8_t counter = 0u; fread(&frame, sizeof frame, 1u, stdin) == 1u;) {
        const uint8_t result = (uint8_t)cellgauge_receive(&receiver, &frame);
        fwrite(&result, 1u, 1u, stdout);
        if (result == CELLGAUGE_FRAME_ENDS_SAMPLE) {
            cellgauge_output output;
            cellgauge_frame answer[CELLGAUGE_ESTIMATE_FRAMES];
            if (fread(&output, sizeof output, 1u, stdin) != 1u) {
                return 1;
            }
            cellgauge_publish(&output, receiver.time_us, counter++, answer);
            fwrite(&receiver.sample, sizeof receiver.sample, 1u, stdout);
            fwrite(answer, sizeof answer, 1u, stdout);
        }
    }
    return 0;
}
