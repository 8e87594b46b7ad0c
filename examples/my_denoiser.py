"""A denoiser for prior=denoiser: total variation, from scikit-image."""

from skimage.restoration import denoise_tv_chambolle


def build():
    def denoise(image, sigma):  # a real (C, H, W) array of peak about 1, and its noise level
        return denoise_tv_chambolle(image, weight=sigma, max_num_iter=20, channel_axis=0)

    return denoise
